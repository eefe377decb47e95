"""The figures of Schiess, Urbanczik & Senn 2016."""
