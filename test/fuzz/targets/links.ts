import { deepStrictEqual, ok } from 'node:assert';
import { decodeSegment, encodeSegment, LtpFormatError, Span } from '@caravan/ltp';
import {
  type Arrival,
  type SessionEvents,
  StcpSession,
  type StreamSession,
  TcpclSession,
} from '@caravan/tcpcl';
import type { Random } from '../random.js';
import { captured } from '../samples.js';
import type { Target } from '../target.js';

const MAX_STREAM_BYTES = 16_384;
const MAX_BUNDLE_BYTES = 4000;
const SETTINGS = {
  keepaliveMs: 15_000,
  handshakeMs: 10_000,
  stallMs: 30_000,
  maxBundleBytes: MAX_BUNDLE_BYTES,
};

const streams = (pattern: RegExp): Buffer[] =>
  captured(pattern).map(({ bytes }) => bytes.subarray(0, MAX_STREAM_BYTES));

/** Feeds a session in pieces of any size. False if the session finds fault with its peer. */
function converse(
  open: (events: SessionEvents) => StreamSession,
  input: Buffer,
  random: Random,
): boolean {
  let arrival: Arrival | undefined;
  let received = 0;
  let closures = 0;
  let fault = false;
  const session = open({
    established: () => undefined,
    transferStarted: (started) => void ([arrival, received] = [started, 0]),
    transferData: (bytes) =>
      ok((received += bytes.length) <= MAX_BUNDLE_BYTES, 'too much is let in'),
    transferEnded: () => arrival!.answer('accepted'),
    transferBroken: () => undefined,
    closed: (closure) => void ([closures, fault] = [closures + 1, closure.fault]),
  });
  session.start();
  for (let at = 0, nowMs = 0; at < input.length; nowMs += 10) {
    const length = 1 + random.below(random.pick([4, 64, 4096]));
    session.receive(input.subarray(at, at + length));
    session.tick(nowMs, true);
    // Our own transfers give the peer's acknowledgements and refusals something to refer to.
    if (session.open && session instanceof TcpclSession && random.below(8) === 0) {
      session.beginTransfer(129, () => undefined);
      session.write(Buffer.alloc(129));
    }
    session.takeOutput();
    at += length;
  }
  session.inputEnded();
  session.disconnected('the input is over');
  ok(closures === 1, `the session closed ${closures} times`);
  return !fault;
}

const tcpclTarget = (version: 3 | 4, pattern: RegExp): Target => ({
  name: `TCPCL version ${version}`,
  runs: 1000,
  samples: () => streams(pattern),
  refusals: [],
  run(input, random) {
    const side = { dial: random.pick([undefined, version]), reactive: random.below(2) === 0 };
    const options = {
      ...SETTINGS,
      ...side,
      nodeId: () => 'ipn:9.0',
      segmentBytes: 100,
      tls: 'off',
    } as const;
    return converse((events) => new TcpclSession(options, events), input, random);
  },
});

const LTP_BUDGET_BYTES = 100_000;
const LTP_SETTINGS = {
  localEngine: 2,
  clientService: 1,
  segmentBytes: 1000,
  marginMs: 100,
  retries: 2,
  maxSessions: 4,
  maxBlockBytes: MAX_BUNDLE_BYTES,
  random: () => 1,
};
const LTP_CUES = { lightTimeMs: 0, transmitting: true, remoteTransmitting: true };
const recordedSegments = captured(/\.ltp$/).map(({ bytes }) => bytes);

/** The mutated segment reaches an engine amid recorded ones. Then the link falls silent. */
const ltpTarget: Target = {
  name: 'LTP segments',
  runs: 600,
  samples: () => recordedSegments,
  refusals: [LtpFormatError],
  run(input, random) {
    const segment = decodeSegment(input);
    const written = Buffer.from(encodeSegment(segment));
    deepStrictEqual(Buffer.from(encodeSegment(decodeSegment(written))), written);
    const budget = { freeBytes: LTP_BUDGET_BYTES };
    const span = new Span(LTP_SETTINGS, budget, {
      accepting: () => true,
      deliver: () => undefined,
    });
    span.transmit(Buffer.alloc(2500), 2500, () => undefined);
    const start = random.below(recordedSegments.length);
    const around = recordedSegments.slice(start, start + 6).map((bytes) => decodeSegment(bytes));
    const arriving = around.toSpliced(random.below(around.length + 1), 0, segment);
    for (let step = 0; step < 20; step++) {
      span.tick(step * 1000, LTP_CUES);
      if (step < arriving.length) span.receive(arriving[step]!);
      for (let sent = 0; span.next(step * 1000); sent++)
        ok(sent < 100, 'the engine floods the link');
      ok(budget.freeBytes >= 0 && budget.freeBytes <= LTP_BUDGET_BYTES, 'the budget is miscounted');
    }
  },
};

export const LINK_TARGETS: readonly Target[] = [
  ltpTarget,
  tcpclTarget(3, /\.tcpclv3$|\/tcpcl\/.*\.bin$/),
  tcpclTarget(4, /\.tcpclv4$/),
  {
    name: 'STCP',
    runs: 500,
    samples: () => streams(/\.stcp$/),
    refusals: [],
    run: (input, random) =>
      converse((events) => new StcpSession({ ...SETTINGS, dialled: false }, events), input, random),
  },
];
