import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

const attributesOf = ({ attributes = [] }) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** An OTLP/HTTP receiver. It keeps every request, and reads those that are in JSON. */
export async function startReceiver() {
  const [requests, spans, metrics] = [[], [], []];
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body === undefined) return;
    const type = request.headers['content-type'];
    requests.push({ path: request.url, type, headers: request.headers, body });
    const isJson = type === 'application/json';
    const { resourceSpans = [], resourceMetrics = [] } = isJson ? JSON.parse(String(body)) : {};
    for (const { resource, scopeSpans } of resourceSpans) {
      for (const span of scopeSpans.flatMap((scope) => scope.spans)) {
        spans.push({ ...span, facts: attributesOf(span), resource: attributesOf(resource) });
      }
    }
    for (const { scopeMetrics } of resourceMetrics) {
      metrics.push(...scopeMetrics.flatMap((scope) => scope.metrics));
    }
    response.writeHead(200, { 'content-type': type }).end(isJson ? '{}' : '');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return { url, requests, spans, metrics, close: () => server.close().closeAllConnections() };
}
