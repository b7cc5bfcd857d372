<!--
  Three unlike booms on motorized hinges, each balanced upright with a counterweight that is too
  light to hold it. Springs join neighbours. The joints stop at ±1.2 rad.
-->
<mujoco model="booms">
  <compiler angle="radian" autolimits="true"/>
  <option timestep="0.002" integrator="implicitfast"/>
  <visual>
    <global offwidth="1280" offheight="720"/>
    <headlight ambient="0.45 0.45 0.45"/>
  </visual>

  <asset>
    <texture type="skybox" builtin="flat" rgb1="1 1 1" rgb2="1 1 1" width="16" height="16"/>
  </asset>

  <default>
    <geom contype="0" conaffinity="0" rgba="0.3 0.32 0.35 1"/>
    <joint axis="0 1 0" range="-1.2 1.2" damping="0.05"/>
    <site size="0.025" rgba="0.2 0.2 0.2 1"/>
    <tendon stiffness="0.4" width="0.008" rgba="0.2 0.2 0.2 1"/>
    <motor ctrlrange="-3 3"/>
  </default>

  <worldbody>
    <light pos="0 -3 4" dir="0 3 -3" castshadow="false"/>
    <camera name="front" pos="0 -5.2 1.35" xyaxes="1 0 0 0 0 1" fovy="28"/>
    <geom type="box" pos="0 0.15 0.33" size="2 0.25 0.03" rgba="0.8 0.8 0.82 1"/>
    <geom type="capsule" fromto="-1.4 0.15 0.35 -1.4 0.15 1.2" size="0.05" rgba="0.8 0.8 0.82 1"/>
    <geom type="capsule" fromto="0 0.15 0.35 0 0.15 1.2" size="0.05" rgba="0.8 0.8 0.82 1"/>
    <geom type="capsule" fromto="1.4 0.15 0.35 1.4 0.15 1.2" size="0.05" rgba="0.8 0.8 0.82 1"/>

    <body name="left" pos="-1.4 0 1.2">
      <joint name="left_hinge"/>
      <geom type="capsule" fromto="0 0 -0.6 0 0 1" size="0.018" mass="0.2"/>
      <geom type="sphere" pos="0 0 1" size="0.09" mass="1" rgba="0.12 0.47 0.71 1"/>
      <geom type="box" pos="0 0 -0.6" size="0.1 0.07 0.08" mass="1.675"/>
      <site name="left" pos="0 0 0.4"/>
    </body>
    <body name="middle" pos="0 0 1.2">
      <joint name="middle_hinge"/>
      <geom type="capsule" fromto="0 0 -0.6 0 0 1.1" size="0.018" mass="0.2"/>
      <geom type="sphere" pos="0 0 1.1" size="0.1" mass="1.2" rgba="1 0.5 0.05 1"/>
      <geom type="box" pos="0 0 -0.6" size="0.12 0.07 0.09" mass="2.21"/>
      <site name="middle" pos="0 0 0.4"/>
    </body>
    <body name="right" pos="1.4 0 1.2">
      <joint name="right_hinge"/>
      <geom type="capsule" fromto="0 0 -0.6 0 0 0.9" size="0.018" mass="0.2"/>
      <geom type="sphere" pos="0 0 0.9" size="0.085" mass="0.9" rgba="0.17 0.63 0.17 1"/>
      <geom type="box" pos="0 0 -0.6" size="0.09 0.07 0.07" mass="1.355"/>
      <site name="right" pos="0 0 0.4"/>
    </body>
  </worldbody>

  <tendon>
    <spatial><site site="left"/><site site="middle"/></spatial>
    <spatial><site site="middle"/><site site="right"/></spatial>
  </tendon>

  <actuator>
    <motor name="left" joint="left_hinge"/>
    <motor name="middle" joint="middle_hinge"/>
    <motor name="right" joint="right_hinge"/>
  </actuator>
</mujoco>
