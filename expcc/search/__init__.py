"""The solve: a list of strategies that offer points and bounds to one ledger."""
