import { setMaxListeners } from 'node:events';
import { CustodyServiceDefinition, SecurityServiceDefinition } from '@caravan/contracts';
import {
  parseLinkUrl,
  PayloadRoom,
  type LinkUrl,
  type RunningService,
  type ServiceContext,
} from '@caravan/platform';
import { Board } from './board.js';
import type { Cla } from './cla.js';
import { Contacts } from './contacts.js';
import { localEngineOf, LtpEngine, remoteEngineOf } from './datagram/ltp-engine.js';
import { listenUdp, serveUdpPeer } from './datagram/udp.js';
import { recoverPrefixes } from './inbound/prefixes.js';
import { tlsModeOf, type Peer } from './link.js';
import { measureLinks } from './metrics.js';
import { Dispatch } from './outbound/dispatch.js';
import { Renewals } from './renewals.js';
import { bindListener } from './replicas.js';
import { Suspects } from './suspects.js';
import { keepDialling } from './tcp/dialler.js';
import { TcpListeners } from './tcp/listeners.js';
import { checkTlsSettings } from './tcp/tls.js';

/** How long a stopping replica keeps trying to finish the work under way. */
const DRAIN_MS = 7000;

async function openLinks(cla: Cla): Promise<void> {
  const { config } = cla.context;
  const listeners = config.listen.map((text) => parseLinkUrl(text, 'listen'));
  const isOwn = ({ scheme }: LinkUrl): boolean => config.ownLinks?.includes(scheme) ?? true;
  const allPeers = config.peers.flatMap(({ id, url }, rank): Peer[] =>
    url === undefined ? [] : [{ neighbour: id, url: parseLinkUrl(url, 'peer'), rank }],
  );
  const peers = allPeers.filter(({ url }) => isOwn(url));
  const urls = [...listeners.filter(isOwn), ...peers.map(({ url }) => url)];
  if (urls.some((url) => tlsModeOf(url, config) !== 'off')) checkTlsSettings(config);

  const dispatch = new Dispatch(cla);
  const tcp = new TcpListeners(cla, dispatch);
  const ltpPeers = peers.filter(({ url }) => url.scheme === 'ltp');
  ltpPeers.forEach(remoteEngineOf);
  const ltpHome = listeners.find(({ scheme }) => scheme === 'ltp');
  if (ltpHome) localEngineOf(config, ltpHome);

  function bind(url: LinkUrl): Promise<number> {
    if (url.scheme === 'udp') return listenUdp(cla, url);
    if (url.scheme !== 'ltp') return tcp.bind(url);
    return new LtpEngine(cla, dispatch, url).open(url, url === ltpHome ? ltpPeers : []);
  }

  for (const [at, url] of listeners.entries()) {
    if (isOwn(url)) await bindListener(cla, url, `listen[${at}]`, () => bind(url));
  }
  for (const peer of peers) {
    if (peer.url.scheme === 'udp') cla.track(serveUdpPeer(cla, dispatch, peer));
    else if (peer.url.scheme !== 'ltp') cla.track(keepDialling(cla, dispatch, peer));
    else if (!ltpHome) cla.track(new LtpEngine(cla, dispatch).openTowards(peer));
  }
  if (urls.some((url) => url.options.reactive)) cla.track(recoverPrefixes(cla));
}

export async function start(outer: ServiceContext): Promise<RunningService> {
  const [stopping, deadline] = [new AbortController(), new AbortController()];
  setMaxListeners(0, stopping.signal, deadline.signal);
  const context = { ...outer, signal: stopping.signal };
  const { bus, config, log } = context;
  const work = new Set<Promise<unknown>>();
  const custody = bus.caller(CustodyServiceDefinition);
  const callers = config.peers.filter(({ url }) => url === undefined).map(({ id }) => id);
  const cla: Cla = {
    context,
    custody,
    security: bus.caller(SecurityServiceDefinition),
    contacts: new Contacts(context),
    renewals: new Renewals(custody),
    room: new PayloadRoom(custody, config),
    suspects: new Suspects(),
    board: new Board(log, callers),
    deadline: deadline.signal,
    heldInboundBytes: 0,
    track(task) {
      const tracked: Promise<unknown> = task
        .catch((error: unknown) => log.warn({ err: error }, 'a task of a link failed'))
        .finally(() => work.delete(tracked));
      work.add(tracked);
    },
  };
  outer.describeLinks = () => cla.board.list();
  measureLinks(outer);
  void cla.contacts.follow(deadline.signal);
  const renewing = cla.renewals.run(deadline.signal);

  async function stop(): Promise<void> {
    stopping.abort();
    const timer = setTimeout(() => deadline.abort(), DRAIN_MS);
    while (work.size > 0 && !deadline.signal.aborted) {
      await Promise.race([Promise.all(work), renewing]);
    }
    clearTimeout(timer);
    deadline.abort();
    await renewing;
  }

  await openLinks(cla).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  return { stop };
}
