"""Synthetic smartphones: the values used when a config gives no `parameters`.

Attribute and cost terms follow Thacker (2016), Tables 15 (2014Q3) and 16. The price terms do not:
the paper's make most consumers prefer higher prices, and then no Bertrand prices exist.
"""

from telecli.models.blp.spec import Variable

PARAMETERS = {
    "linear.const": -0.5,
    "linear.prices": -0.008,
    "linear.android": 0.717,
    "linear.ios": 1.703,
    "linear.g4": 0.1716,
    "linear.camera": 0.7987,
    "linear.full_screen": -0.2476,
    "linear.tsr": -0.4821,
    "sigma.const": 1.0,
    "sigma.prices": 0.001,
    "sigma.android": 1.0,
    "sigma.tsr": 0.15,
    "pi.prices.college": 0.002,
    "pi.tsr.age": 0.01393,
    "rho": 0.4,
    "costs.const": 5.987,
    "costs.android": -0.3538,
    "costs.ios": 0.203,
    "costs.g4": 0.2512,
    "costs.camera": -0.1129,
    "costs.full_screen": -0.191,
}
VARIABLES = {
    "android": Variable(share=0.45, group="system"),
    "ios": Variable(share=0.15, group="system"),
    "g4": Variable(share=0.6, since=15),
    "camera": Variable(share=0.8),
    "full_screen": Variable(share=0.6),
    "college": Variable(share=0.3),
    "age": Variable(low=-25, high=25),
}
