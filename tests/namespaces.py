"""Several hosts on one machine: network namespaces on a switch, with no route to anywhere else."""

import shutil
import subprocess
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import permutations

import pytest


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True)


@dataclass(frozen=True)
class Host:
    switch: str  # the namespace that has the bridge
    number: int

    @property
    def namespace(self):
        return f"{self.switch}-{self.number}"

    @property
    def address(self):
        return f"192.0.2.{self.number}"  # a range that is reserved for examples

    @property
    def hardware_address(self):
        return f"02:00:00:00:00:{self.number:02x}"

    @property
    def port(self):
        return f"port{self.number}"

    def running(self, *command):
        """The command that runs this one on the host."""
        return ("ip", "netns", "exec", self.namespace, *command)

    def plug_in(self):
        far_end = ("name", "eth0", "address", self.hardware_address, "netns", self.namespace)
        ip("-n", self.switch, "link", "add", self.port, "type", "veth", "peer", *far_end)
        ip("-n", self.switch, "link", "set", self.port, "master", "bridge0", "up")
        ip("-n", self.namespace, "address", "add", f"{self.address}/24", "dev", "eth0")
        ip("-n", self.namespace, "link", "set", "eth0", "up")
        ip("-n", self.namespace, "link", "set", "lo", "up")

    def know(self, other):
        """Else a failed search for the other's hardware address would give a cut link away."""
        entry = (other.address, "lladdr", other.hardware_address, "dev", "eth0", "nud", "permanent")
        ip("-n", self.namespace, "neighbour", "add", *entry)

    def cut_link(self):
        """The switch drops the host's packets, both ways, and nobody is told."""
        ip("-n", self.switch, "link", "set", self.port, "nomaster")


@contextmanager
def network(count):
    """Yields the hosts. It skips the test where they cannot be made."""
    if not shutil.which("ip"):
        pytest.skip("network namespaces need the `ip` command, of iproute2")
    switch = f"spcacd-{uuid.uuid4().hex[:8]}"
    hosts = [Host(switch, number) for number in range(1, count + 1)]
    with ExitStack() as stack:
        try:
            for namespace in (switch, *(host.namespace for host in hosts)):
                ip("netns", "add", namespace)
                stack.callback(ip, "netns", "delete", namespace)  # its devices go with it
            ip("-n", switch, "link", "add", "bridge0", "up", "type", "bridge")
            for host in hosts:
                host.plug_in()
            for host, other in permutations(hosts, 2):
                host.know(other)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make a network of namespaces here: {error.stderr.strip()}")
        yield hosts
