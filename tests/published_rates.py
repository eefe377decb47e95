"""The published channels as formulas: Pospischil et al. 2008 at a threshold of −60 mV, and Kole et al. 2006."""

from dendlearn import Gate

GATES = {
    "na": (
        Gate(
            "m",
            alpha="0.32 * (-47 - v) / (exp((-47 - v) / 4) - 1)",
            beta="0.28 * (v + 20) / (exp((v + 20) / 5) - 1)",
        ),
        Gate("h", alpha="0.128 * exp((-43 - v) / 18)", beta="4 / (1 + exp((-20 - v) / 5))"),
    ),
    "kdr": (
        Gate("n", alpha="0.032 * (-45 - v) / (exp((-45 - v) / 5) - 1)", beta="0.5 * exp((-50 - v) / 40)"),
    ),
    "km": (
        Gate(
            "p",
            steady="1 / (1 + exp(-(v + 35) / 10))",
            tau="200 / (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20))",
        ),
    ),
    "hcn": (
        Gate(
            "q", alpha="0.00643 * (v + 154.9) / (exp((v + 154.9) / 11.9) - 1)", beta="0.193 * exp(v / 33.1)"
        ),
    ),
}
