import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { parseAddress } from '../config/notation.js';

const MAX_CONNECTIONS = 64;
const IDLE_TIMEOUT_MS = 10_000;

/** Answers Prometheus at `/metrics`. */
export async function serveMetrics(
  address: string,
  scrape: () => Promise<string>,
): Promise<Server> {
  const server = createServer((request, response) => {
    const answer = (status: number, text: string): void => {
      const type = `text/plain; ${status === 200 ? 'version=0.0.4; ' : ''}charset=utf-8`;
      response.writeHead(status, { 'content-type': type }).end(text);
    };
    if (request.url?.split('?')[0] !== '/metrics') return answer(404, 'ask for /metrics\n');
    scrape().then(
      (text) => answer(200, text),
      (error: unknown) => answer(500, `${(error as Error).message}\n`),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_TIMEOUT_MS;
  const { host, port } = parseAddress(address);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const problem = code === 'EADDRINUSE' ? 'that port is in use; name another' : message;
    throw new Error(`metrics: cannot listen on ${address}: ${problem}`, { cause });
  }
  return server;
}
