"""Hosts in network namespaces of their own, on one bridge, with packet loss and partitions.

A namespace lasts only as long as a process that waits on a pipe from the test, so none is left
behind even if the test is killed. Nothing is added to the machine's own network.
"""

import json
import shutil
import subprocess

TOOLS = ['unshare', 'nsenter', 'ip', 'nft']


class NoNamespaces(Exception):
    """This machine or user cannot make the network."""


class Host:
    """One network namespace."""

    def __init__(self):
        self.holder = subprocess.Popen(
            ['unshare', '--net', 'sh', '-c', 'echo made; exec cat'],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        answer = self.holder.stdout.readline().strip()
        if answer != 'made':
            self.close()
            raise NoNamespaces(answer)
        self.prefix = ['nsenter', f'--net=/proc/{self.holder.pid}/ns/net']

    def run(self, command, script=None):
        done = subprocess.run(
            [*self.prefix, *command.split()], input=script, capture_output=True, text=True
        )
        if done.returncode:
            raise OSError(f'{command}: {done.stderr.strip()}')
        return done.stdout

    def packets(self):
        """Return how many packets have `arrived` on the link, and how many of those were `lost`."""
        entries = json.loads(self.run('nft --json list counters'))['nftables']
        return {e['counter']['name']: e['counter']['packets'] for e in entries if 'counter' in e}

    def unplug(self):
        self.run('nft add rule ip faults cut_in iifname eth0 drop')
        self.run('nft add rule ip faults cut_out oifname eth0 drop')

    def plug_in(self):
        self.run('nft flush chain ip faults cut_in')
        self.run('nft flush chain ip faults cut_out')

    def close(self):
        self.holder.communicate()


def connect(stack, names, loss_percent):
    """Return a host for each name. They lose packets at random, and end when `stack` closes."""
    missing = [tool for tool in TOOLS if not shutil.which(tool)]
    if missing:
        raise NoNamespaces(f'not installed: {", ".join(missing)}')

    def new_host():
        host = Host()
        stack.callback(host.close)
        return host

    switch, hosts = new_host(), {name: new_host() for name in names}
    try:
        switch.run('ip link add bridge0 up type bridge mcast_snooping 0')
        for number, host in enumerate(hosts.values(), 1):
            switch.run(
                f'ip link add port{number} up master bridge0 '
                f'type veth peer name eth0 netns {host.holder.pid}'
            )
            host.run('ip link set lo up')
            host.run(f'ip address add 192.0.2.{number}/24 dev eth0')
            host.run('ip link set eth0 up')
            host.run('ip route add 224.0.0.0/4 dev eth0')
            host.run('nft -f -', _rules(f'192.0.2.{number}', loss_percent))
    except OSError as error:
        raise NoNamespaces(str(error)) from error
    return hosts


def _rules(address, loss_percent):
    return f"""
    table ip faults {{
        counter arrived {{}}
        counter lost {{}}
        chain cut_in {{ type filter hook prerouting priority -10; }}
        chain cut_out {{ type filter hook postrouting priority 0; }}
        chain loss {{
            type filter hook prerouting priority 0;
            iifname eth0 ip saddr != {address} counter name arrived \\
                numgen random mod 100 < {loss_percent} counter name lost drop
        }}
    }}
    """
