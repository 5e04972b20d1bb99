"""The parts of the paper's Algorithm 2, which both forms of CCBMO use."""
