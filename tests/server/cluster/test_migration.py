from kalrx_cli.main import run
from kalrx_client import Client
from kalrx_server import running
from serving import AM, OTHER, STREAM, band, joined, pitch, take


def test_one_command_moves_a_saved_state_and_overwrites_nothing(nats_options, unhurried, tmp_path, capsys):
    name, command = "a.*.> 📻", ["migrate", str(tmp_path), "--nats", nats_options["nats"]]
    assert run(command) == 1
    assert "holds no state.json" in capsys.readouterr().err
    with running(state=tmp_path) as url:
        Client(url).put_stream(name, STREAM)
        Client(url).put_receiver(name, name, AM)
        assert run(command) == 1
        assert "another server" in capsys.readouterr().err
    saved = (tmp_path / "state.json").read_bytes()
    assert run(command) == run(command) == 0
    with running(**nats_options) as url:
        client = Client(url)
        assert (client.streams(), client.receivers(name)) == ({name: STREAM}, {name: AM})
        with client.listen(name, name) as feed:
            with client.produce(name) as producer:
                producer.send(band(1))
            assert pitch(joined(take(feed, 8000))) == 440
        client.put_receiver(name, name, OTHER)
        assert run(command) == 1
        assert "another stream" in capsys.readouterr().err
        assert client.receivers(name) == {name: OTHER}
    assert (tmp_path / "state.json").read_bytes() == saved
