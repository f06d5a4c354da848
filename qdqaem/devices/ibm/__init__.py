"""IBM's service: accounts, requests and retries."""
