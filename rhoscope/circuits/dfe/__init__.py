"""Direct fidelity estimation (DFE): a pure target as a sum of terms that can be measured."""
