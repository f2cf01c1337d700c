format: 1
name: Tal Kurdi
timezone: Asia/Damascus

pump_models:
  main:
    rated_speed: 1490 rpm
    rated_frequency: 50 Hz
    head:
      units: [m3/h, m]
      fit: quadratic
      points: [[0, 70], [186.4, 69.8], [500, 65], [886.1, 37.1]]
    efficiency:
      units: [m3/h, "%"]
      points: [[0, 0], [300, 67], [360, 73.5], [420, 78], [500, 79.7], [600, 79.7], [690, 79], [886.1, 66]]
    flow_range: [186.4 m3/h, 886.1 m3/h]
    speed_correction: false
    motor: {power: 132 kW, efficiency: 95 %}

pumps:
  - {id: P1, model: main, speed_range: [80 %, 100 %], drive: {profile: abb-acs580, watchdog: 120 s, bus: plant, unit: 1}}
  - {id: P2, model: main, speed_range: [80 %, 100 %], drive: {profile: abb-acs580, watchdog: 120 s, bus: plant, unit: 2}}
  - {id: P3, model: main, speed_range: [80 %, 100 %], drive: {profile: abb-acs580, watchdog: 120 s, bus: plant, unit: 3}}
  - {id: P4, model: main, speed_range: [80 %, 100 %], drive: {profile: abb-acs580, watchdog: 120 s, bus: plant, unit: 4}}

system:
  static_head: 40.5 m
  friction: {head: 17.4 m, at: 1224 m3/h}

tanks:
  source:
    area: 500 m2
    height: 4 m
    level_range: [0.8 m, 3.6 m]
    level: 2 m
    inflow: {base: 7000 m3/d}
  delivery:
    area: 1000 m2
    height: 4 m
    level_range: [1 m, 3.6 m]
    level: 2 m
    demand:
      base: 7000 m3/d
      pattern: [0.4, 0.4, 0.7, 1.3, 1.5, 1.4, 1.3, 1.3, 1.3, 1.1, 0.8, 0.5]

tariff: {currency: SYP, price: 120}

control:
  mode: auto
  goal: flow
  flow: 450 m3/h
  max_running: 3
  resets: {attempts: 0}
  current_practice: {pumps: 2, speed: 100 %}

buses:
  plant: {url: "tcp://127.0.0.1:5020"}

sensors:
  source_level: {bus: plant, unit: 20, table: input, address: 0, type: float32, units: m}
  delivery_level: {bus: plant, unit: 20, table: input, address: 2, type: float32, units: m}
  discharge_pressure: {bus: plant, unit: 20, table: input, address: 4, type: float32, units: bar}
  flow: {bus: plant, unit: 21, table: input, address: 0, type: float32, units: m3/h}
