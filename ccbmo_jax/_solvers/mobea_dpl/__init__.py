"""MOBEA-DPL (Wang, Liu and Shi, 2022), one of the two comparators in the CCBMO paper."""
