# All that the learner and the controllers know of the drones: positions in, accelerations out.
# The places are a square around /goal, and each drone hears the two beside it.
# The speeds are differences of the positions, and only the rough gain uses them.
version: 1
agents:
  cf1:
    states:
      - &x
        name: x
        topic: /cf1/pose
        field: pose.position.x
        setpoint: 0.8
        setpoint_topic: /goal
        setpoint_field: pose.position.x
        integral: true
      - &y {<<: *x, name: y, field: pose.position.y, setpoint: 0, setpoint_field: pose.position.y}
      - &z {<<: *x, name: z, field: pose.position.z, setpoint: 1, setpoint_field: pose.position.z}
      - &vx {name: vx, derivative_of: x}
      - &vy {name: vy, derivative_of: y}
      - &vz {name: vz, derivative_of: z}
    inputs:
      - &ax
        name: ax
        topic: /cf1/cmd_accel
        type: geometry_msgs/msg/Vector3Stamped
        field: vector.x
        limits: [-4, 4]
        probe: 1.8
      - &ay {<<: *ax, name: ay, field: vector.y}
      - &az {<<: *ax, name: az, field: vector.z}
  cf2:
    states:
      - {<<: *x, topic: /cf2/pose, setpoint: 0}
      - {<<: *y, topic: /cf2/pose, setpoint: 0.8}
      - {<<: *z, topic: /cf2/pose, setpoint: 1}
      - *vx
      - *vy
      - *vz
    inputs:
      - {<<: *ax, topic: /cf2/cmd_accel}
      - {<<: *ay, topic: /cf2/cmd_accel}
      - {<<: *az, topic: /cf2/cmd_accel}
  cf3:
    states:
      - {<<: *x, topic: /cf3/pose, setpoint: -0.8}
      - {<<: *y, topic: /cf3/pose, setpoint: 0}
      - {<<: *z, topic: /cf3/pose, setpoint: 1}
      - *vx
      - *vy
      - *vz
    inputs:
      - {<<: *ax, topic: /cf3/cmd_accel}
      - {<<: *ay, topic: /cf3/cmd_accel}
      - {<<: *az, topic: /cf3/cmd_accel}
  cf4:
    states:
      - {<<: *x, topic: /cf4/pose, setpoint: 0}
      - {<<: *y, topic: /cf4/pose, setpoint: -0.8}
      - {<<: *z, topic: /cf4/pose, setpoint: 1}
      - *vx
      - *vy
      - *vz
    inputs:
      - {<<: *ax, topic: /cf4/cmd_accel}
      - {<<: *ay, topic: /cf4/cmd_accel}
      - {<<: *az, topic: /cf4/cmd_accel}
edges: [[cf1, cf2], [cf2, cf3], [cf3, cf4], [cf4, cf1]]
couplings: none
cost:
  Q: [60, 60, 60, 0, 0, 0, 60, 60, 60, 0, 0, 0, 60, 60, 60, 0, 0, 0, 60, 60, 60, 0, 0, 0]
  R: 1
  differences: {x: 400, y: 400, z: 400}
control: {rate: 25, delay: 0.02}
live: {auto_start: true, auto_deploy: true, min_duration: 60, tolerance: 0.05, watch: 6}
