"""A stand-in for a schema registry: the routes of Confluent's API that a reader asks."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextmanager
def schema_registry(routes):
    """Serves `routes`, from a path to an answer or to a status, on loopback. Yields its URL.

    A list gives one of its answers to each request.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, answer = 200, routes.get(self.path.partition("?")[0])
            answer = answer.pop(0) if isinstance(answer, list) else answer
            if answer is None:
                known = self.path.startswith(("/schemas/ids/", "/subjects/"))
                status, answer = 404, {"error_code": 40403 if known else 404}
            elif isinstance(answer, int):
                status, answer = answer, {"error_code": answer}
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
