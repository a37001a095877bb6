"""The operator's page, the HTTP API and reports."""
