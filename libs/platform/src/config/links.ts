import { checked } from '@caravan/documents';
import * as z from 'zod';
import { parseLinkUrl } from './link-url.js';
import { byteSize, duration, nodeId, path } from './values.js';

const linkUrl = (use: 'listen' | 'peer'): z.ZodType<string, string> =>
  z.string().transform(checked((text) => (parseLinkUrl(text, use), text)));
const positive = (quantity: typeof byteSize): z.ZodType<number, string | number> =>
  quantity.refine((value) => value > 0, 'must be more than zero');

export const linkSettings = {
  listen: z.array(linkUrl('listen')).default([]).describe('URLs to listen on.'),
  peers: z
    .array(
      z.strictObject({
        id: nodeId,
        url: linkUrl('peer').optional().describe('Where to reach it. None: it dials this node.'),
        key: path.optional().describe('A secret shared with it, imported into the token.'),
      }),
    )
    .default([])
    .describe("Neighbours, once for each link. Each one's endpoints are routed to it."),
  links: z
    .strictObject({
      maxBundleSize: positive(byteSize).prefault('4GiB').describe('The largest bundle received.'),
      maxConnections: z.int().min(1).default(256).describe('The most accepted TCP connections.'),
      keepalive: duration.prefault('15s').describe('The keepalive interval offered. 0 is none.'),
      handshakeTimeout: positive(duration)
        .prefault('15s')
        .describe('The time to connect and open a session.'),
      stallTimeout: positive(duration)
        .prefault('60s')
        .describe('How long a transfer may go without progress before its connection is closed.'),
      idleTimeout: positive(duration)
        .prefault('10m')
        .describe('How long a node that is not in `peers` may stay connected with no bundles.'),
      maxRedialDelay: positive(duration)
        .prefault('4s')
        .describe('The longest pause between attempts to reach a peer.'),
      datagramRate: positive(byteSize)
        .prefault('4MB')
        .describe('Bytes a second over UDP and LTP, where neither link nor contact has a rate.'),
      tls: z
        .strictObject({
          cert: path.describe("This node's certificate and its chain, in PEM."),
          key: path.describe("The certificate's private key, in PEM."),
          ca: path.describe("The authorities that vouch for neighbours' node IDs, in PEM."),
        })
        .optional()
        .describe('With this, tcpcl:// links require TLS unless their URL says otherwise.'),
      ltp: z
        .strictObject({
          engine: z.int().min(0).optional().describe("Default: this node's ipn node number."),
          margin: positive(duration)
            .prefault('2s')
            .describe('The time allowed at each end for queuing and processing.'),
          retries: z.int().min(0).default(20).describe('The most repeats of one segment.'),
          maxSessions: z.int().min(1).default(1000).describe('For each peer and direction.'),
          buffer: positive(byteSize)
            .prefault('64MiB')
            .describe('The memory for unfinished blocks, for each peer and direction.'),
          maxBlockSize: positive(byteSize)
            .prefault('16MiB')
            .describe('The largest block received.'),
        })
        .prefault({})
        .describe('The LTP engine.'),
    })
    .prefault({})
    .describe('What holds for all links. The options of one link stand in its URL.'),
};
