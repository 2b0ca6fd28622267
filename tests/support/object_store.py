"""Servers on loopback: moto's S3, and a web server. A test can watch, hold up or spoil their requests."""

import contextlib
import logging
import threading

KEY, SECRET = "AKIATESTSONLY", "a/secret+of/the-tests"
NO_OTHER_ADDRESS = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": "/dev/null",
    "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
    "NO_PROXY": "127.0.0.1",
}
"""Without these, a client that lacks credentials would ask a cloud's metadata address for some."""


class Server:
    def __init__(self, app):
        self._app, self.address = app, None
        self.trouble = lambda request: None
        """It is given each request's WSGI environment, and may return a status and a text to answer with."""

    def __call__(self, request, respond):
        if answer := self.trouble(request):
            status, text = answer
            respond(status, [("Content-Length", str(len(text)))])
            return [text.encode()]
        return self._app(request, respond)

    @contextlib.contextmanager
    def running(self):
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        server = make_server("127.0.0.1", 0, self, threaded=True)
        self.address = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield self
        finally:
            server.shutdown()
            thread.join()


class S3(Server):
    """It has one bucket, called data. Like Amazon's, it quotes a key that it does not know."""

    def __init__(self):
        from moto.server import create_backend_app

        super().__init__(create_backend_app("s3"))

    def __call__(self, request, respond):
        if KEY not in (given := request.get("HTTP_AUTHORIZATION", "")):
            text = f"<Error><Code>InvalidAccessKeyId</Code><Message>Who is {given}?</Message></Error>"
            respond("403 Forbidden", [("Content-Length", str(len(text)))])
            return [text.encode()]
        return super().__call__(request, respond)

    @property
    def options(self):
        """The client's own retries are off, so that ours are tested."""
        once = {"retries": {"total_max_attempts": 1}}
        return {"key": KEY, "secret": SECRET, "endpoint_url": self.address, "config_kwargs": once}

    @property
    def files(self):
        import s3fs

        return s3fs.S3FileSystem(**self.options)

    def upload(self, path):
        """A file or a folder. Returns its URL."""
        self.files.mkdirs("data", exist_ok=True)
        target = f"data/{path.parent.name}/{path.name}"
        self.files.put(str(path), target, recursive=path.is_dir())
        return f"s3://{target}"


def web_server(folder, gives_parts=True):
    import flask

    app = flask.Flask(__name__)
    app.get("/<path:name>")(lambda name: flask.send_from_directory(folder, name, conditional=gives_parts))
    return Server(app)
