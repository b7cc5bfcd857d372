# The room and the robots' bodies, in ir-sim's format. A robot that touches another stops for good.
# Each starts across the room from its place, so that all their ways meet in the middle.
world: {width: 8, height: 8, offset: [-4, -4], step_time: 0.05, collision_mode: stop}
robot:
  - &robot
    name: r1
    state: [-1.5, 0, 0]
    kinematics: {name: diff, noise: true, alpha: [0.0004, 0, 0, 0.0004]}
    shape: {name: circle, radius: 0.11}
    vel_min: [-0.3, -3]
    vel_max: [0.3, 3]
    acce: [2.5, 20]
  - {<<: *robot, name: r2, state: [-0.46, -1.43, 0]}
  - {<<: *robot, name: r3, state: [1.21, -0.88, 0]}
  - {<<: *robot, name: r4, state: [1.21, 0.88, 0]}
  - {<<: *robot, name: r5, state: [-0.46, 1.43, 0]}
