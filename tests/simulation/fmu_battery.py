"""The source of a test FMU: a battery that counts in watts and percent, and charging as positive."""

from math import exp

from pythonfmu import Boolean, Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Battery(Fmi2Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.P_set, self.P, self.SOC, self.active = 0.0, 0.0, 50.0, False
        self.tau, self.E, self.P_burst = 1.0, 1e5, 1e9
        self.register_variable(Real("P_set", causality=Fmi2Causality.input))
        for name in ("P", "SOC"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))
        self.register_variable(
            Boolean("active", causality=Fmi2Causality.output, variability=Fmi2Variability.discrete)
        )
        for name in ("tau", "E", "P_burst"):
            self.register_variable(
                Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
            )

    def do_step(self, time_s, step_s):
        self.P += (self.P_set - self.P) * (1 - exp(-step_s / self.tau))
        self.SOC += 100 * self.P * step_s / 3600 / self.E
        self.active = abs(self.P) > 1
        return abs(self.P) < self.P_burst
