"""The parts that the paper's two schemes share: perturbation sets and step rules."""
