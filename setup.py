from setuptools import find_packages, setup

setup(
    name='lqr_learning',
    version='0.1.0',
    packages=find_packages(include=['lqr_learning', 'lqr_learning.*']),
    entry_points={'console_scripts': ['lqr-learning = lqr_learning.cli.main:main']},
)
