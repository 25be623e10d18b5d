import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { connected, Endpoint, exchange, hex } from './endpoint.js';

const u64 = (value: number) => value.toString(16).padStart(16, '0');
const CONTACT = '64746e21 04 00';
const INIT = `07 001e ${u64(1000)} ${u64(5000)} 0007 69706e3a312e30`;
const segment = (flags: number, id: number, data: string, items = '') =>
  `01 0${flags} ${u64(id)} ${flags & 2 ? u64(items.length / 2).slice(8) + items : ''}` +
  `${u64(data.length / 2)} ${data}`;
const ack = (flags: number, id: number, length: number) => `02 0${flags} ${u64(id)} ${u64(length)}`;
const refuse = (code: number, id: number) => `03 0${code} ${u64(id)}`;

/** A version 4 session that a scripted peer has opened. */
function opened(options = {}): Endpoint {
  const end = new Endpoint(options).receive(hex(`${CONTACT} ${INIT} 00000000`));
  end.output();
  return end;
}

describe('opening a session', () => {
  it('writes the contact header and SESS_INIT of RFC 9174', () => {
    const end = new Endpoint({ dial: 4 });
    expect(end.output()).toEqual(hex(CONTACT));
    expect(end.receive(hex(CONTACT)).output()).toEqual(
      hex(`07 000f ${u64(1e7)} ${u64(1e7)} 0007 69706e3a392e30 00000000`),
    );
  });

  it('writes the contact header of RFC 7242', () => {
    expect(new Endpoint({ dial: 3 }).output()).toEqual(
      hex('64746e21 03 05 000f 07 69706e3a392e30'),
    );
  });

  it('speaks first, in version 3, to a caller that waits', () => {
    const end = new Endpoint();
    end.wait(2000);
    expect(end.output()[4]).toBe(3);
    expect(end.receive(hex('64746e21 03 01 000f 00 13 01 aa')).output()).toEqual(hex('2001'));
  });

  it('closes without a word on a wrong magic', () => {
    const end = new Endpoint().receive(Buffer.from('GET / HTTP/1.1'));
    expect(end.closure).toMatchObject({ fault: true, detail: expect.stringContaining('dtn!') });
    expect(end.output()).toHaveLength(0);
  });

  it('answers an unknown version with its own header and a version mismatch', () => {
    expect(new Endpoint().receive(hex('64746e21 09 00')).output()).toEqual(
      hex(`${CONTACT} 050002`),
    );
  });

  it('asks for version 3 when the peer answers with that', () => {
    const end = new Endpoint({ dial: 4 }).receive(hex('64746e21 03 01 000f 00'));
    expect(end.closure?.wantsVersion3).toBe(true);
  });

  it('declines an unknown critical session extension, and skips any other', () => {
    const open = (flags: string) =>
      new Endpoint().receive(hex(`${CONTACT} ${INIT} 00000006 ${flags} 8001 0001 aa`));
    expect(open('01').output()).toEqual(hex(`${CONTACT} 050004`));
    expect(open('00').terms?.nodeId).toBe('ipn:1.0');
  });

  it('where TLS is required, declines a peer without it in either version', () => {
    for (const header of [CONTACT, '64746e21 03 01 000f 00']) {
      const end = new Endpoint({ tls: 'require' }).receive(hex(header));
      expect([end.terms, end.closure?.fault]).toEqual([undefined, true]);
    }
  });

  it('never reads what follows the contact header as plain TCPCL once TLS is agreed', () => {
    const end = new Endpoint({ tls: 'prefer' });
    const rest = end.session.receive(hex(`64746e21 04 01 ${INIT} 00000000`));
    expect([end.terms, rest]).toEqual([undefined, hex(`${INIT} 00000000`)]);
  });
});

describe('receiving', () => {
  it('acknowledges the last segment only after the verdict, and in order', () => {
    const end = opened();
    end.autoAccept = false;
    end.receive(hex(segment(2, 0, 'aa') + segment(1, 0, 'bb') + segment(3, 1, 'cc')));
    expect(end.output()).toEqual(hex(ack(2, 0, 1)));
    end.arrivals[1]!.answer('accepted');
    expect(end.output()).toHaveLength(0);
    end.arrivals[0]!.answer('retransmit');
    expect(end.output()).toEqual(hex(refuse(3, 0) + ack(3, 1, 1)));
  });

  it('still answers what arrived before the peer closed its side', () => {
    const end = opened();
    end.autoAccept = false;
    end.receive(hex(segment(3, 0, 'aa'))).session.inputEnded();
    expect(end.closure).toBeUndefined();
    end.arrivals[0]!.answer('accepted');
    expect([end.output(), end.closure?.fault]).toEqual([hex(ack(3, 0, 1)), false]);
  });

  it('refuses a bundle over the limit from its header, and takes the next', () => {
    const end = opened({ maxBundleBytes: 4 });
    end.receive(hex(`01 03 ${u64(0)} 00000000 ${u64(5)}`));
    expect(end.output()).toEqual(hex(refuse(4, 0)));
    end.receive(hex('0102030405' + segment(3, 1, 'aa')));
    expect([end.bundles, end.broken]).toEqual([[hex('aa')], ['too-large']]);
  });

  it('refuses a transfer that differs from its declared length', () => {
    const end = opened().receive(hex(segment(3, 0, 'aa', `0100010008${u64(2)}`)));
    expect([end.output(), end.bundles]).toEqual([hex(refuse(4, 0)), []]);
  });

  it('refuses every segment of a transfer with an unknown critical extension', () => {
    const end = opened().receive(hex(segment(2, 7, 'aa', '0180010000') + segment(1, 7, 'bb')));
    expect(end.output()).toEqual(hex(refuse(5, 7) + refuse(5, 7)));
  });

  it('survives a sender that abandons a transfer by starting another', () => {
    const end = opened().receive(hex(segment(2, 0, 'aa') + segment(3, 1, 'bb')));
    expect([end.bundles, end.broken, end.closure]).toEqual([[hex('bb')], [undefined], undefined]);
  });

  it('echoes all 64 bits of a transfer ID', () => {
    const end = opened().receive(hex(`01 03 fffffffffffffffe 00000000 ${u64(1)} aa`));
    expect(end.output()).toEqual(hex(`02 03 fffffffffffffffe ${u64(1)}`));
  });

  it('rejects an unknown message and closes, but carries on after an unexpected one', () => {
    const end = opened().receive(hex(ack(3, 5, 1)));
    expect([end.output(), end.closure]).toEqual([hex('06 03 02'), undefined]);
    expect([end.receive(hex('7f')).output(), end.closure?.fault]).toEqual([hex('06 01 7f'), true]);
  });

  it('with reactive fragmentation, acknowledges no segment before it is safe', () => {
    const end = opened({ reactive: true }).receive(hex(segment(2, 0, 'aa') + segment(0, 0, 'bb')));
    expect(end.output()).toHaveLength(0);
    end.current!.secure(1);
    expect(end.output()).toEqual(hex(ack(2, 0, 1)));
  });

  it('closes rather than acknowledge a bundle that version 3 has no way to refuse', () => {
    const end = new Endpoint().receive(hex('64746e21 03 01 000f 00'));
    end.autoAccept = false;
    end.receive(hex('13 01 aa')).output();
    end.arrivals[0]!.answer('retransmit');
    expect([end.output(), end.closure?.fault]).toEqual([hex('50'), true]);
  });
});

describe('sending', () => {
  it("keeps to the peer's segment MRU, and announces the length of a transfer in parts", () => {
    const end = opened();
    end.send(Buffer.alloc(1001, 0xaa));
    expect(end.terms?.maxBundleBytes).toBe(5000);
    const first = segment(2, 0, 'aa'.repeat(1000), `0000010008${u64(1001)}`);
    expect(end.output()).toEqual(hex(first + segment(1, 0, 'aa')));
  });

  it("counts ION's acknowledgements from the middle of a segment", () => {
    const end = new Endpoint({ dial: 3 }).receive(hex('64746e21 03 01 000f 00'));
    end.send(Buffer.alloc(100_070));
    expect(end.receive(hex('20 848000')).results).toEqual([]);
    expect(end.receive(hex('20 868d66')).results).toEqual(['accepted']);
  });

  it('says how much was acknowledged of a transfer that broke', () => {
    const end = opened();
    end.send(Buffer.alloc(3000));
    end.receive(hex(ack(2, 0, 1000))).session.disconnected('gone');
    expect(end.results).toEqual(['broken after 1000']);
  });

  it('sends no more of a bundle that was refused', () => {
    const { session } = opened();
    const results: string[] = [];
    session.beginTransfer(2, (result) => results.push(result));
    session.write(hex('aa'));
    session.receive(hex(refuse(2, 0)));
    expect([session.write(hex('bb')), results]).toEqual([false, ['no-resources']]);
  });
});

describe('upkeep and ending', () => {
  it('sends a keepalive when quiet, and ends a session that is silent for two intervals', () => {
    const end = opened();
    end.wait(15_000);
    expect(end.output()[0]).toBe(4);
    end.wait(16_000);
    expect([end.output().subarray(-3), end.closure?.fault]).toEqual([hex('050001'), true]);
  });

  it('does not blame the peer for silence while it is not being read', () => {
    const end = opened().receive(hex(segment(2, 0, 'aa')));
    end.wait(600_000, false);
    expect(end.closure).toBeUndefined();
  });

  it('drops a peer that trickles, and one that never opens a session', () => {
    const [trickler, mute] = [opened(), new Endpoint()];
    trickler.receive(hex(`01 03 ${u64(0)} 00000000 ${u64(9000)}`));
    for (let count = 0; count < 20; count++) trickler.receive(hex('aa')).wait(5000);
    mute.wait(10_000);
    expect(trickler.closure?.detail).toContain('stalled');
    expect(mute.closure?.detail).toContain('in time');
  });

  it('gives up on a peer that keeps alive but acknowledges nothing', () => {
    const end = opened();
    end.send(hex('aa'));
    for (let count = 0; count < 7; count++) end.receive(hex('04')).wait(10_000);
    expect(end.results).toEqual(['broken after 0']);
  });

  it('answers SESS_TERM after the acknowledgements, and refuses new transfers', () => {
    const end = opened();
    end.autoAccept = false;
    end.receive(hex(segment(3, 0, 'aa') + '05 00 03' + segment(3, 1, 'bb')));
    end.arrivals[0]!.answer('accepted');
    expect(end.output()).toEqual(hex(ack(3, 0, 1) + refuse(6, 1) + '05 01 03'));
    expect(end.closure?.fault).toBe(false);
  });

  it.each([3, 4] as const)(
    'version %i finishes the transfers under way before it closes',
    (dial) => {
      const [a, b] = connected(dial);
      a.send(hex('aa'));
      a.session.end('unknown', 'stopping');
      exchange(a, b);
      expect([a.results, a.closure?.fault, b.closure?.fault]).toEqual([['accepted'], false, false]);
    },
  );
});

describe('any traffic', () => {
  const bundles = fc.array(fc.uint8Array({ minLength: 1, maxLength: 300 }), { maxLength: 8 });
  const size = fc.integer({ min: 16, max: 400 });

  it('crosses one connection both ways, in order, whatever the segments and reads', () => {
    const version = fc.constantFrom(3 as const, 4 as const);
    const property = fc.property(
      version,
      bundles,
      bundles,
      size,
      size,
      (dial, out, back, segmentBytes, read) => {
        const [a, b] = connected(dial, { segmentBytes }, { segmentBytes });
        for (const bundle of out) a.send(bundle);
        for (const bundle of back) b.send(bundle);
        exchange(a, b, read - 15);
        expect(b.bundles).toEqual(out.map((bundle) => Buffer.from(bundle)));
        expect(a.bundles).toEqual(back.map((bundle) => Buffer.from(bundle)));
        expect([...a.results, ...b.results]).toEqual([...out, ...back].map(() => 'accepted'));
      },
    );
    fc.assert(property, { seed: 9174, numRuns: 100 });
  });

  it('is never reported as accepted unless the receiver accepted it, wherever the link is cut', () => {
    const verdicts = fc.array(fc.constantFrom('accepted', 'retransmit', undefined), {
      minLength: 8,
    });
    const version = fc.constantFrom(3 as const, 4 as const);
    const property = fc.property(
      version,
      bundles,
      verdicts,
      size,
      fc.nat(2000),
      (dial, out, given, segmentBytes, cut) => {
        const [a, b] = connected(dial, { segmentBytes });
        b.autoAccept = false;
        for (const bundle of out) a.send(bundle);
        b.receive(a.output().subarray(0, cut));
        b.arrivals
          .map((arrival, at) => () => given[at] && arrival.answer(given[at]))
          .reverse()
          .forEach((give) => give());
        a.receive(b.output()).session.disconnected('cut');
        expect(a.results).toHaveLength(out.length);
        a.results.forEach((result, at) => {
          if (result === 'accepted')
            expect([given[at], b.bundles[at]]).toEqual(['accepted', Buffer.from(out[at]!)]);
        });
      },
    );
    fc.assert(property, { seed: 7242, numRuns: 200 });
  });
});

describe('STCP', () => {
  it('frames a bundle with its length, and keeps alive with length 0 between bundles only', () => {
    const end = new Endpoint({ stcp: { dialled: true } });
    end.session.beginTransfer(2, () => undefined);
    end.session.write(hex('aa'));
    end.wait(20_000);
    end.session.write(hex('bb'));
    expect(end.output()).toEqual(hex('00000002 aabb'));
    end.wait(15_000);
    expect(end.output().subarray(0, 4)).toEqual(hex('00000000'));
  });

  it('closes at once on a length over the limit', () => {
    const end = new Endpoint({ stcp: {} }).receive(hex('ffffffff'));
    expect([end.broken, end.closure?.fault]).toEqual([['too-large'], true]);
  });
});
