# The station of network.inp, as its engineer would describe it: one lift, one friction loss and a rough daily demand.
# The pumps' ids are those of the network's pump links.
format: 1
name: Hill Town works
timezone: Europe/London

pump_models:
  split_case:
    rated_speed: 2950 rpm
    rated_frequency: 50 Hz
    head: {units: [m3/h, m], points: [[0, 66], [150, 54], [230, 38]]}
    efficiency: {units: [m3/h, "%"], points: [[0, 0], [50, 46], [100, 70], [150, 79], [190, 76], [230, 66]]}
    flow_range: [45 m3/h, 230 m3/h]
    motor: {power: 45 kW, efficiency: 94 %}
    drive_efficiency: 97 %

pumps:
  - {id: P1, model: split_case, speed_range: [70 %, 100 %]}
  - {id: P2, model: split_case, speed_range: [70 %, 100 %]}
  - {id: P3, model: split_case, speed_range: [70 %, 100 %]}

system:
  static_head: 42 m  # from the clear well's surface to the tank's floor
  friction: {head: 10.5 m, at: 300 m3/h}

tanks:
  delivery:
    diameter: 20 m
    height: 6 m
    level_range: [1.5 m, 5.5 m]
    level: 3 m
    demand: {base: 130 m3/h, pattern: [0.4, 1.0, 1.3, 1.1, 1.3, 0.9]}  # the network draws 140

tariff:
  currency: GBP
  price: 0.26
  periods: [{name: night, from: "00:00", to: "07:00", price: 0.12}]

control:
  mode: auto
  goal: level
  max_running: 2
  max_starts: {per_hour: 4}
