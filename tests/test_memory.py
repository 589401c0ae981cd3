from reactdsl.memory import group_limits


def test_the_limits_of_a_batch_job_and_of_the_groups_above_it(tmp_path):
    files = {
        "jobs/7/step/memory.max": "max\n",
        "jobs/7/memory.max": "4000\n",
        "jobs/8/memory.max": "1\n",
        "memory/old/memory.limit_in_bytes": "3000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert group_limits("0::/jobs/7/step\n", tmp_path) == [4000]
    assert group_limits("4:cpu:/jobs/8\n5:memory:/old\n", tmp_path) == [3000]
