"""What a proof gives the user: the certificate, its bounds and its trace."""
