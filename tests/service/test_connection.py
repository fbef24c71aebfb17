from skf_monitor.service.mqtt.connection import Connection
from skf_monitor.service.site import Broker
from tests.service.harness import eventually


def test_a_backlog_comes_in_bounded_batches_even_after_a_connection_that_acknowledged_nothing(stopped_broker, connect):
    stopped_broker.start("allow_anonymous true\nmax_queued_messages 100000")
    broker = Broker(host="127.0.0.1", port=stopped_broker.port)
    with Connection(broker, "box") as first:
        first.subscribe(["dam/cb2"])
        first.wait(lambda: first.settled)
        connect().send(range(4000))
        eventually(lambda: first.receive(0.1))
    batches = []
    with Connection(broker, "box") as second:
        second.subscribe(["dam/cb2"])
        while sum(map(len, batches)) < 4000:
            batches.append(eventually(lambda: second.receive(0.1), 10))
            second.ack(batches[-1])
    assert [int(message.payload) for batch in batches for message in batch] == list(range(4000))
    assert max(map(len, batches)) < 1000
