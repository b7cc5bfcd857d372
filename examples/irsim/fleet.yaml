# All that the learner and the controllers know of the robots: no model, and no first gain.
# The places are a pentagon around /goal, and each robot's law hears the two beside it.
version: 1
agents:
  r1:
    states:
      - &x
        name: x
        topic: /r1/odom
        field: pose.pose.position.x
        bounds: [-4, 4]
        setpoint: 0.8
        setpoint_topic: /goal
        setpoint_field: pose.position.x
      - &y
        name: y
        topic: /r1/odom
        field: pose.pose.position.y
        bounds: [-4, 4]
        setpoint: 0
        setpoint_topic: /goal
        setpoint_field: pose.position.y
      - &yaw {name: yaw, topic: /r1/odom, field: pose.pose.orientation.yaw, angle: true}
    inputs:
      - &v {name: v, topic: /r1/cmd_vel, field: twist.linear.x, limits: [-0.22, 0.22], probe: 0.1}
      - &w {name: w, topic: /r1/cmd_vel, field: twist.angular.z, limits: [-2.8, 2.8], probe: 1}
    base: &base {pose: [x, y, yaw], drive: [v, w], point: 0.1}
  r2:
    states:
      - {<<: *x, topic: /r2/odom, setpoint: 0.25}
      - {<<: *y, topic: /r2/odom, setpoint: 0.76}
      - {<<: *yaw, topic: /r2/odom}
    inputs: [{<<: *v, topic: /r2/cmd_vel}, {<<: *w, topic: /r2/cmd_vel}]
    base: *base
  r3:
    states:
      - {<<: *x, topic: /r3/odom, setpoint: -0.65}
      - {<<: *y, topic: /r3/odom, setpoint: 0.47}
      - {<<: *yaw, topic: /r3/odom}
    inputs: [{<<: *v, topic: /r3/cmd_vel}, {<<: *w, topic: /r3/cmd_vel}]
    base: *base
  r4:
    states:
      - {<<: *x, topic: /r4/odom, setpoint: -0.65}
      - {<<: *y, topic: /r4/odom, setpoint: -0.47}
      - {<<: *yaw, topic: /r4/odom}
    inputs: [{<<: *v, topic: /r4/cmd_vel}, {<<: *w, topic: /r4/cmd_vel}]
    base: *base
  r5:
    states:
      - {<<: *x, topic: /r5/odom, setpoint: 0.25}
      - {<<: *y, topic: /r5/odom, setpoint: -0.76}
      - {<<: *yaw, topic: /r5/odom}
    inputs: [{<<: *v, topic: /r5/cmd_vel}, {<<: *w, topic: /r5/cmd_vel}]
    base: *base
edges: [[r1, r2], [r2, r3], [r3, r4], [r4, r5], [r5, r1]]
couplings: none
cost:
  Q: 1
  R: [1, 0.1, 1, 0.1, 1, 0.1, 1, 0.1, 1, 0.1]
  differences: {x: 10, y: 10}
control: {rate: 20, delay: 0.025}
separation: {distance: 0.28, among: all}  # The robots are 0.22 m wide.
live:
  auto_start: true
  auto_deploy: true
  catch: false  # They do not fall over, so they need no early gain.
  min_duration: 40
  tolerance: 0.05
  watch: 15
