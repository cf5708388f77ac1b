"""What is in deploy/, run as far as one machine without containers allows."""

import copy
import importlib.util
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import jsonschema
import psutil
import pytest
import yaml
from distributed import Client

from ..helpers import long, memberships, run, summary
from ..processes import BIN, LOOPBACK, ROOT, free_port

DEPLOY = ROOT / "deploy"
QUICK = ("-k", 2, "--init", "random", "--n-init", 1, "--lambda", 0.6)


def assert_as_local(bucket, karate, tmp_path, *flags):
    run("fit", karate, *flags, "-o", tmp_path / "local", "--overwrite")
    bucket.get("my-bucket/out/memberships.parquet", str(tmp_path / "memberships.parquet"))
    assert memberships(tmp_path).equals(memberships(tmp_path / "local"))
    assert not bucket.exists("my-bucket/out/_unfinished")


@pytest.mark.long
def test_mutual_tls_with_nothing_shared_but_s3(karate, bucket, processes, tmp_path):
    processes.start(DEPLOY / "dask/make-certificates.sh", tmp_path / "keys").finish()
    processes.start(DEPLOY / "dask/make-certificates.sh", tmp_path / "other-keys").finish()
    processes.environment["DASK_CONFIG"] = tmp_path / "keys"
    scheduler = processes.scheduler("--protocol", "tls", protocol="tls")
    workers = processes.workers(scheduler, 2)
    lines, where = karate.read_bytes().splitlines(keepends=True), ("--scheduler", scheduler.address)
    for part in range(3):
        bucket.pipe(f"my-bucket/edges/part-{part}", b"".join(lines[part::3]))
    store = "s3://my-bucket/g.zarr"
    processes.spcacd("ingest", "s3://my-bucket/edges/", "-o", store, "--block-size", 80, *where).finish()
    processes.spcacd(
        "ingest", "s3://my-bucket/edges/*", "-o", store, "--block-size", 160, "--overwrite", *where
    ).finish()
    command = ("fit", store, *QUICK, "-o", "s3://my-bucket/out", *where)
    processes.spcacd(*command).finish()
    assert_as_local(bucket, karate, tmp_path, *QUICK)
    assert "1.0000" in processes.spcacd("score", "s3://my-bucket/out", tmp_path / "local").finish()
    assert all("tls://127.0.0.1" in worker.output for worker in workers)
    assert set().union(*(process.listening() for process in (scheduler, *workers))) == {"127.0.0.1"}

    processes.spcacd("fit", karate, *QUICK, "-o", tmp_path / "own-workers", "--workers", 2).finish()

    # One client trusts our authority and shows no certificate; one has a certificate of another.
    bare = {"distributed": {"comm": {"tls": {"ca-file": str(tmp_path / "keys/ca.pem")}}}}
    (tmp_path / "bare.yaml").write_text(yaml.safe_dump(bare))
    for config in ("bare.yaml", "other-keys"):
        refused = processes.spcacd(
            *command, "--overwrite", DASK_CONFIG=tmp_path / config, DASK_SPCACD__CONNECT_TIMEOUT="2s"
        )
        assert "Cannot reach the scheduler" in refused.finish(1)
    bucket.rm("my-bucket/g.zarr/blocks/1/indices/c/0")
    assert f"{store}/blocks/1/indices/c/0 is missing" in processes.spcacd(*command, "--overwrite").finish(1)
    assert_as_local(bucket, karate, tmp_path, *QUICK)


def test_a_deployed_worker_starts_with_one_blas_thread_and_the_usual_allocator(processes, monkeypatch):
    for name in ("MALLOC_TRIM_THRESHOLD_", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)  # another test's nanny may have left it here
    scheduler = processes.scheduler()
    command = ("dask", "worker", scheduler.address, *LOOPBACK, "--nworkers", 1)
    processes.start(*command, DASK_CONFIG=DEPLOY / "dask/worker.yaml").says("Registered to")
    with Client(scheduler.address, set_as_default=False) as client:
        (pid,) = client.run(os.getpid).values()
    at_start = psutil.Process(pid).environ()
    assert at_start["OPENBLAS_NUM_THREADS"] == "1"
    assert "MALLOC_TRIM_THRESHOLD_" not in at_start


def closed(schema):
    """The operator's schema allows unknown keys. This one does not."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def manifests():
    return list(yaml.safe_load_all((DEPLOY / "kubernetes/daskjob.yaml").read_text()))


def test_the_dask_job_fits_the_operators_schema():
    package = Path(importlib.util.find_spec("dask_kubernetes").origin).parent
    crd = yaml.safe_load(
        (package / "operator/deployment/helm/dask-kubernetes-operator/crds/daskjob.yaml").read_text()
    )
    version, (job, policy) = crd["spec"]["versions"][0], manifests()
    assert (job["apiVersion"], job["kind"]) == (
        f"{crd['spec']['group']}/{version['name']}",
        crd["spec"]["names"]["kind"],
    )
    validator = jsonschema.Draft7Validator(closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
    validator.validate(job["spec"])
    misspelt = copy.deepcopy(job["spec"])
    misspelt["cluster"]["spec"]["worker"]["spec"]["containers"][0]["imagePulPolicy"] = "Always"
    with pytest.raises(jsonschema.ValidationError, match="imagePulPolicy"):
        validator.validate(misspelt)
    service = job["spec"]["cluster"]["spec"]["scheduler"]["service"]
    assert service["type"] == "ClusterIP"
    assert {port["name"] for port in service["ports"]} == {"tcp-comm", "http-dashboard"}
    assert job["spec"]["job"]["spec"]["restartPolicy"] == "Never"
    assert service["selector"]["dask.org/cluster-name"] == job["metadata"]["name"]
    assert policy["spec"]["podSelector"]["matchLabels"] == {"dask.org/cluster-name": job["metadata"]["name"]}


def run_roles(processes, commands, replacements):
    """Run a manifest's own commands, with its hosts and ports replaced by loopback's."""

    def start(command):
        words = [
            re.sub("|".join(map(re.escape, replacements)), lambda found: str(replacements[found[0]]), word)
            for word in command[2:]
        ]
        program = ("sh", DEPLOY / command[0]) if (DEPLOY / command[0]).is_file() else command[:1]
        return processes.start(*program, command[1], *words, DASK_CONFIG=DEPLOY / "dask/worker.yaml")

    scheduler = start(commands[0]).says("Scheduler at")
    worker = start([*commands[1], "--host", "127.0.0.1"]).says("Registered to")
    assert scheduler.listening() | worker.listening() == {"127.0.0.1"}
    start(commands[2]).finish()


@pytest.mark.long
def test_the_dask_jobs_commands_run(karate, bucket, processes, tmp_path):
    spec, port = manifests()[0]["spec"], free_port()
    pods = (spec["cluster"]["spec"]["scheduler"], spec["cluster"]["spec"]["worker"], spec["job"])
    bucket.put(str(karate), "my-bucket/edges/karate.tsv")
    replacements = {"$(POD_IP)": "127.0.0.1", "8786": port, "$(DASK_WORKER_NAME)": "one"}
    replacements["$(DASK_SCHEDULER_ADDRESS)"] = f"tcp://127.0.0.1:{port}"
    *commands, job = [pod["spec"]["containers"][0]["args"] for pod in pods]
    run_roles(processes, [*commands, [*job, "--resolution", "1"]], replacements)
    assert_as_local(bucket, karate, tmp_path, "--resolution", 1)


def test_only_a_failure_that_may_pass_is_retried(karate, processes, tmp_path):
    def retried(*flags):
        command = ("sh", DEPLOY / "spcacd-retry", "spcacd", "fit", karate, "-o", tmp_path / "out", *flags)
        return processes.start(*command, RETRY_SECONDS=0, DASK_SPCACD__CONNECT_TIMEOUT="50ms").finish(1)

    assert retried("-k", 1000).count("Error: ") == 1
    assert retried("--scheduler", f"tcp://127.0.0.1:{free_port()}").count("Cannot reach") == 5


def test_the_retry_script_passes_sigterm_on(planted, processes, tmp_path):
    endless = ("-k", 4, "--lambda", 0.5, "--tol", 0, "--max-iter", 10**6, "--progress", "json")
    script = processes.start(
        "sh", DEPLOY / "spcacd-retry", "spcacd", "fit", planted[0], *endless, "-o", tmp_path / "out"
    )
    script.says('"stage": "fit"')
    assert list(tmp_path.glob("out/_unfinished/lock-*"))
    script.child.terminate()
    assert script.finish(130).count("Interrupted") == 1
    assert not list(tmp_path.glob("out/_unfinished/lock-*"))


@pytest.mark.long
def test_the_compose_commands_run(karate, processes, tmp_path):
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    assert compose["networks"]["cluster"]["internal"]
    assert not any("ports" in service for service in compose["services"].values())
    assert sum("build" in service for service in compose["services"].values()) == 1
    *commands, job = [compose["services"][name]["command"] for name in ("scheduler", "worker", "job")]
    commands.append(shlex.split(job))
    replacements = {
        "--scheduler": "--scheduler",
        "scheduler": "127.0.0.1",
        "8786": free_port(),
        "/data": tmp_path,
    }
    run_roles(processes, commands, replacements | {"${GRAPH:-edges.tsv}": karate.name, "${K:+-k${K}}": "-k2"})
    assert (summary(tmp_path / "out")["edges"], summary(tmp_path / "out")["k"]) == (78, 2)


@pytest.mark.long
def test_the_slurm_job_through_a_stand_in(karate, processes, tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    # A job's id is its process group, which is all that the stand-in for scancel ends.
    (tools / "sbatch").write_text(
        f'#!/bin/bash\nset -m\ncp "$1" {tmp_path}/job-$$\n'
        f"bash {tmp_path}/job-$$ >/dev/null 2>&1 &\necho Submitted batch job $!\n"
    )
    (tools / "scancel").write_text('#!/bin/bash\nkill -- "-$1" 2>/dev/null || true\n')
    for tool in tools.iterdir():
        tool.chmod(0o755)
    job = ("fit_graph", karate, "-k", 2, "-o", tmp_path / "out", "--slurm", 2, "--interface", "lo")
    settings = {"PATH": f"{tools}:{BIN}:/usr/bin:/bin", "PYTHONPATH": ROOT, "DASK_JOBQUEUE__SLURM__CORES": 1}
    processes.start("bash", DEPLOY / "slurm/submit.sbatch", *job, **settings).finish()
    assert summary(tmp_path / "out")["edges"] == 78
    scripts = [script.read_text() for script in tmp_path.glob("job-*")]
    assert len(scripts) == 2
    assert all("tls://127.0.0.1" in script and "--cpus-per-task=1\n" in script for script in scripts)


@pytest.mark.parametrize("route", ["wheel", long("git")])
def test_an_installed_copy_runs_outside_the_checkout(processes, tmp_path, route):
    """From just the files that the image copies. The dependencies are this environment's."""
    source, target = tmp_path / "source", tmp_path / "site"
    recipe = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    for *names, folder in (line.split() for line in re.findall(r"^COPY (.* /opt/source.*)", recipe, re.M)):
        place = Path(folder.replace("/opt/source", str(source)))
        (place if folder.endswith("/") else place.parent).mkdir(parents=True, exist_ok=True)
        subprocess.run(["cp", "-r", *names, place], cwd=ROOT, check=True)
    subprocess.run("find . -name __pycache__ -prune -exec rm -r {} +", shell=True, cwd=source, check=True)
    if route == "wheel":
        processes.start(sys.executable, "-m", "build", "--wheel", "--no-isolation", source).finish()
        package = next(source.glob("dist/*.whl"))
        assert {name.partition("/")[0].partition("-")[0] for name in zipfile.ZipFile(package).namelist()} == {
            "spcacd_dask"
        }
    else:
        script = (
            "git init -q && git add . && git -c user.name=test -c user.email=test@example.org commit -qm all"
        )
        processes.start("bash", "-c", script, cwd=source).finish()
        package = f"git+file://{source}"
    flags = ("--no-deps", "--no-build-isolation", "--no-index", "--target", target)
    processes.start(sys.executable, "-m", "pip", "install", *flags, package).finish()
    installed = {"PYTHONPATH": target, "PATH": f"{target}/bin:/usr/bin:/bin"}
    script = (
        "spcacd generate -o g.zarr --nodes 5000 -k 3 --edges g.tsv"
        " && spcacd fit g.tsv -k 3 -o with && spcacd fit g.tsv -o without"
    )
    output = processes.start("bash", "-c", script, NUMBA_CACHE_DIR=tmp_path / "cache", **installed).finish()
    assert output.count("communities.parquet") == 2
    assert not (target / "spcacd_dask/build_hook.py").exists()
    for kernel in (
        "product.step_rows",
        "moves.move_rows",
        "evidence.explain_rows",
    ):
        assert any(target.glob(f"spcacd_dask/kernels/compiled/{kernel}*"))
        assert not any(tmp_path.glob(f"cache/*/{kernel}*"))
