"""From a sample's runs to standard errors, intervals and p-values."""
