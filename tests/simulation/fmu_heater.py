"""The source of a test FMU of FMI 3: a heat pump with a switch, which ends the run when its time is up."""

from pythonfmu3 import Boolean, Float64, Fmi3Causality, Fmi3Slave, Fmi3StepResult, Fmi3Variability, Int32


class Heater(Fmi3Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.time, self.on, self.stages, self.Q, self.P = 0.0, False, 1, 0.0, 0.0
        self.register_variable(Float64("time", causality=Fmi3Causality.independent))
        self.register_variable(
            Boolean("on", causality=Fmi3Causality.input, variability=Fmi3Variability.discrete)
        )
        self.register_variable(
            Int32("stages", causality=Fmi3Causality.parameter, variability=Fmi3Variability.fixed)
        )
        for name in ("Q", "P"):
            self.register_variable(Float64(name, causality=Fmi3Causality.output))

    def do_step(self, time_s, step_s):
        self.Q = 5.0 * self.stages * self.on
        self.P = self.Q / 2.5
        return Fmi3StepResult(terminateSimulation=time_s > 10)
