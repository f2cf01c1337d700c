description: Ordinary drives and instruments, and no fault. The pumps are true to their curves.
drives: {slip: 3 %, ramp: 12 s}
noise: {level: 5 mm, flow: 1 %, pressure: 0.5 %, power: 1 %}
damping: {level: 2 s, flow: 8 s, pressure: 1 s, power: 2 s}
saturation: {level: 100 %, flow: 150 %, pressure: 150 %, power: 150 %}
resolution: 0.025 %  # twelve bits
ripple: 3 cm
surge: {size: 12 %, for: 10 s}
branch_loss: 2 %
demand_wander: 5 %
inflow_wander: 5 %
