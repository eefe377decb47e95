"""The published channels: Pospischil et al. 2008 with a threshold of −60 mV, and HCN from Kole et al. 2006."""

from functools import cache

from dendlearn.cell.channels import Channel, Gate

SPIKE_CHANNELS = ("na", "kdr")
PUBLISHED_CHANNELS = (*SPIKE_CHANNELS, "km", "hcn")


@cache
def published_channels() -> dict[str, Channel]:
    """Kinetics alone: `Biophysics` gives the densities."""
    m = Gate(
        "m",
        power=3,
        alpha="0.32 * (-47 - v) / (exp((-47 - v) / 4) - 1)",
        beta="0.28 * (v + 20) / (exp((v + 20) / 5) - 1)",
    )
    h = Gate("h", alpha="0.128 * exp((-43 - v) / 18)", beta="4 / (1 + exp((-20 - v) / 5))")
    n = Gate(
        "n",
        power=4,
        alpha="0.032 * (-45 - v) / (exp((-45 - v) / 5) - 1)",
        beta="0.5 * exp((-50 - v) / 40)",
    )
    p = Gate(
        "p",
        steady="1 / (1 + exp(-(v + 35) / 10))",
        tau="200 / (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20))",
    )
    q = Gate("q", alpha="0.00643 * (v + 154.9) / (exp((v + 154.9) / 11.9) - 1)", beta="0.193 * exp(v / 33.1)")
    return {
        "na": Channel("na", reversal=50.0, gates=(m, h), density={}),
        "kdr": Channel("kdr", reversal=-80.0, gates=(n,), density={}),
        "km": Channel("km", reversal=-80.0, gates=(p,), density={}),
        "hcn": Channel("hcn", reversal=-45.0, gates=(q,), density={}),
    }
