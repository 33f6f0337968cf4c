from concurrent.futures import ThreadPoolExecutor

from caribou_game.solving.backend.process import Job, JobQueue


def test_each_consumer_keeps_to_its_group_and_then_helps_the_other():
    jobs = JobQueue()
    for position, group in enumerate([None, "a", "a", "a", "a", "b", "b"]):
        jobs.put(Job(list, None, position, None, group))
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        taken = [consumer.submit(jobs.get).result().position for consumer in (one, other, one, other, one, one, one)]
    assert taken == [0, 1, 5, 2, 6, 3, 4]
    assert jobs.get(wait=False) is None
