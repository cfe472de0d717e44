"""From files and tables to one validated, immutable `TrialData`."""
