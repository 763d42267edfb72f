"""The methods that SLS is compared with."""
