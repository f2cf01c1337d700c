# An invented storm-water and sewage station: three equal submersibles in a wet well 5 m across, and 700 m of main.
format: 1
name: Brook Road wet well
timezone: Europe/London

pump_models:
  submersible:
    rated_speed: 1470 rpm
    rated_frequency: 50 Hz
    head: {units: [m3/h, m], points: [[0, 24], [120, 21.2], [240, 17.6], [360, 13.2], [480, 7.6]]}
    efficiency: {units: [m3/h, "%"], points: [[0, 0], [100, 46], [200, 69], [300, 77], [400, 70], [480, 55]]}
    flow_range: [80 m3/h, 480 m3/h]
    motor: {power: 22 kW}

pumps:
  - {id: P1, model: submersible, speed_range: [60 %, 100 %]}
  - {id: P2, model: submersible, speed_range: [60 %, 100 %]}
  - {id: P3, model: submersible, speed_range: [60 %, 100 %]}

system:
  static_head: 11 m  # from the well's floor to the outfall
  pipe: {length: 700 m, diameter: 350 mm, roughness: 0.15 mm}

tanks:
  source:
    diameter: 5 m
    height: 4.5 m
    level_range: [0.8 m, 3 m]
    level: 1.5 m
    inflow: {base: 110 m3/h}  # dry weather: the controller is not told of the storm

control:
  goal: level
  max_starts: {per_hour: 10}
  min_run: 1 min
  min_rest: 1 min
  ramp: 20 s
