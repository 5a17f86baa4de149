"""The compiled flow and predictor. Everything here trusts its arrays."""
