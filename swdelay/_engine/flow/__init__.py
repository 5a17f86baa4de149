"""The compiled flow through switches and slides, and the prediction that is made of it."""
