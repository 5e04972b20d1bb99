"""Figures quoted from other work. None was measured here.

PAPER: Hu, Li, Huang and Ge (2024), doi:10.20517/jsegc.2023.018, CC BY 4.0, Tables 2, 3, 5 and 6.
They are means of 21 runs.

PUBLIC: the best median IGD among five algorithms' stored runs in the GitHub repository
kuntli/SharedBS6G (commit fb19607), rescored as this study scores its own.
"""

PROBLEMS = ("TP1", "TP2", "DS1", "DS2", "DS3", "DS4", "DS5")


def _row(*values):
    return dict(zip(PROBLEMS, values, strict=True))


PAPER = {
    "CCBMO": {
        "igd": _row(0.0128, 0.0178, 1.0858, 0.1854, 1.9772, 0.0607, 0.0326),
        "evaluations": _row(290_885, 267_654, 315_530, 358_594, 331_293, 123_165, 156_230),
        "upper_evaluations": _row(40_615, 36_907, 36_763, 66_986, 33_257, 23_391, 56_271),
        "lower_evaluations": _row(250_271, 230_748, 278_767, 291_608, 298_037, 99_774, 99_959),
    },
    "CCBMO-M": {
        "igd": _row(0.0156, 0.1199, 1.0070, 0.2088, 2.1425, 0.0684, 0.0360),
        "evaluations": _row(292_893, 290_721, 312_516, 367_339, 319_998, 126_272, 161_888),
    },
    "CCBMO-C": {
        "igd": _row(0.0192, 0.6835, 3.7125, 0.3523, 2.9403, 0.0635, 0.0571),
        "evaluations": _row(334_300, 358_603, 363_501, 379_283, 406_935, 147_857, 119_948),
    },
    "BLMOCC": {
        "igd": _row(0.1426, 0.0310, 14.4842, 25.5732, 3.9562, 0.0768, 0.3582),
        "evaluations": _row(322_818, 1_167_041, 592_322, 686_829, 661_633, 510_362, 376_454),
    },
    "MOBEA-DPL": {
        "igd": _row(0.0126, 0.0235, 0.1123, 4.3112, 0.2058, 0.1680, 0.1820),
        "evaluations": _row(821_580, 821_580, 685_295, 352_571, 1_308_862, 2_530_000, 1_942_000),
    },
}

# The study's case: algorithm, IGD, follower gap, evaluations.
PUBLIC = {
    "TP1": ("SABLEA", 0.0112, 0.0350, 131_268 + 1_656_855),
    "TP2": ("stMOBEA", 0.0033, 0.0112, 118_498 + 484_676),
    "DS1 k=10": ("NS", 0.0121, 0.0457, 64_798 + 21_521_440),
    "DS2 k=10": ("NS", 0.0318, 0.0611, 81_156 + 30_846_080),
    "DS3 k=10": ("BLEA_PM", 0.0601, 0.0862, 612_105 + 9_559_474),
    "DS4": ("stMOBEA", 0.0102, 0.1186, 953_958 + 1_903_306),
    "DS5": ("BLEA_PM", 0.0106, 0.1065, 884_142 + 1_743_375),
}

# Median IGD, upper and lower evaluations of MOBEA-DPL's 21 stored runs in that repository. The IGD
# of DS1 to DS3 (K = 10) is its spreadsheet's, since few of their fronts are stored. The others are
# rescored.
MOBEA_DPL_RUNS = {
    "TP1": (0.0150, 181_297, 2_319_178),
    "TP2": (0.0122, 296_629, 2_193_683),
    "DS1": (0.0108, 1_643_224, 10_815_857),
    "DS2": (0.0511, 1_919_570, 13_993_315),
    "DS3": (0.0847, 613_136, 14_000_375),
    "DS4": (0.0566, 252_365, 877_357),
    "DS5": (0.0594, 185_212, 646_672),
}
