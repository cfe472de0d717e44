"""Planning: expected information, sample size, and one sampled trial."""
