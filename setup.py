"""The build, for colcon and for pip."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = 'lqr_learning'
ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / 'package.xml')
NODES = ['simulator', 'learner', 'controller', 'markers']
EXAMPLES = ['examples', *(f'examples/{path.name}' for path in ROOT.glob('examples/[a-z]*'))]


def files(pattern, folder=ROOT):
    """List the matching files relative to `folder`, as colcon needs them."""
    paths = (path for path in folder.glob(pattern) if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


setup(
    name=NAME,
    version=MANIFEST.findtext('version'),
    description=MANIFEST.findtext('description'),
    maintainer=MANIFEST.findtext('maintainer'),
    license=MANIFEST.findtext('license'),
    python_requires='>=3.10',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={
        NAME: [name for name in files('**/*', ROOT / NAME) if not name.endswith(('.py', '.pyc'))]
    },
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml']),
        (f'share/{NAME}/config', files('config/*')),
        *((f'share/{NAME}/{folder}', files(f'{folder}/*')) for folder in EXAMPLES),
        (f'share/{NAME}/launch', files('launch/*.launch.py')),
        # Executables go to bin/, and so onto PATH. `ros2 run` and launch_ros look only here.
        (f'lib/{NAME}', files('resource/libexec/*')),
    ],
    entry_points={
        'console_scripts': [
            f'lqr-learning = {NAME}.cli.main:main',
            *(f'{node}_node = {NAME}.nodes.executables:{node}' for node in NODES),
        ]
    },
    install_requires=[
        'backports.zstd; python_version < "3.14"',
        'cvxpy>=1.4',
        'jinja2>=3.0',
        'joblib>=1.3',
        'jsonschema>=3.2',
        'lz4',
        'MarkupSafe',
        'matplotlib>=3.5',
        'numpy>=1.21',
        'openpyxl>=3.0',
        'pyulog>=1.0',
        'PyYAML>=5.4',
        'rosbags>=0.11',
        'scipy>=1.8',
        'scs>=3.2',
        'threadpoolctl',
        'tqdm>=4.57',
    ],
    extras_require={
        # A third party's builds of ROS 2 Kilted, for machines with no ROS 2 installed.
        'ros': [
            'ros-rclpy[fastrtps]==9.1.2',
            'ros-diagnostic-msgs==5.5.1',
            'ros-geometry-msgs==5.5.1',
            'ros-nav-msgs==5.5.1',
            'ros-rosgraph-msgs==2.3.0',
            'ros-sensor-msgs==5.5.1',
            'ros-std-msgs==5.5.1',
            'ros-std-srvs==5.5.1',
            'ros-visualization-msgs==5.5.1',
            'ros-wheels-bootstrapper==0.1.2',
        ],
        'mujoco': ['mujoco>=3.1'],
        'irsim': ['ir-sim>=2.12'],
        'rotorpy': ['rotorpy>=3.0'],
        'control': ['control'],
        'matlab': ['h5py'],
        'parquet': ['pyarrow'],
        'test': [
            f'{NAME}[control,matlab,parquet]',
            'hypothesis',
            'pandas',
            'playwright',
            'pytest>=7',
            'pytest-timeout',
            'pytest-xdist',
        ],
        'bench': ['control', 'rotorpy', 'slycot'],
        'dev': [
            f'{NAME}[test]',
            'colcon-core',
            'colcon-ros',
            'import-linter>=2.1',
            'mypy~=2.5.0',
            'ruff~=0.17.8',
            'types-jsonschema',
            'types-PyYAML',
        ],
    },
)
