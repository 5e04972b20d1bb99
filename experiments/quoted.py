"""Figures quoted from other work. None was measured here.

PAPER: Hu, Li, Huang and Ge (2024), doi:10.20517/jsegc.2023.018, CC BY 4.0, Tables 2 and 3.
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
    },
}

# By problem: algorithm, IGD, follower gap, evaluations.
PUBLIC = {
    "TP1": ("SABLEA", 0.0112, 0.0350, 131_268 + 1_656_855),
    "TP2": ("stMOBEA", 0.0033, 0.0112, 118_498 + 484_676),
    "DS1, k=10": ("NS", 0.0121, 0.0457, 64_798 + 21_521_440),
    "DS2, k=10": ("NS", 0.0318, 0.0611, 81_156 + 30_846_080),
    "DS3, k=10": ("BLEA_PM", 0.0601, 0.0862, 612_105 + 9_559_474),
    "DS4": ("stMOBEA", 0.0102, 0.1186, 953_958 + 1_903_306),
    "DS5": ("BLEA_PM", 0.0106, 0.1065, 884_142 + 1_743_375),
}
