# All that the learner and the controllers know of the booms: no model, and no first gain.
version: 1
agents:
  left:
    states:
      - name: angle
        topic: /left/joint_states
        field: position[left_hinge]
        bounds: [-1.1, 1.1]
      - name: speed
        topic: /left/joint_states
        field: velocity[left_hinge]
    inputs:
      - name: torque
        topic: /left/effort_controller/commands
        field: data[0]
        limits: [-3, 3]
        probe: 0.2
  middle:
    states:
      - name: angle
        topic: /middle/joint_states
        field: position[middle_hinge]
        bounds: [-1.1, 1.1]
      - name: speed
        topic: /middle/joint_states
        field: velocity[middle_hinge]
    inputs:
      - name: torque
        topic: /middle/effort_controller/commands
        field: data[0]
        limits: [-3, 3]
        probe: 0.2
  right:
    states:
      - name: angle
        topic: /right/joint_states
        field: position[right_hinge]
        bounds: [-1.1, 1.1]
      - name: speed
        topic: /right/joint_states
        field: velocity[right_hinge]
    inputs:
      - name: torque
        topic: /right/effort_controller/commands
        field: data[0]
        limits: [-3, 3]
        probe: 0.2
edges: [[left, middle], [middle, right]]
couplings: [[left, middle], [middle, right]]
cost: {Q: [30, 3, 30, 3, 30, 3], R: 1}
control: {rate: 50, delay: 0.02}
# The booms fall too soon for an operator, so the first gain that checks out catches them.
live: {auto_start: true, auto_deploy: true}
