"""The figures of Urbanczik & Senn 2014."""
