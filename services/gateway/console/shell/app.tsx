import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { call, post } from '../api.js';
import { setClock } from '../clock.js';
import { Failure, Loading, sentence } from '../parts/states.js';
import { useQuery } from '../query.js';
import { beginSession, onSessionChange, sessionSecret } from '../session.js';
import { Frame } from './frame.js';
import { Gate, SignedOut } from './gate.js';

const linkSecret = (): string | undefined => /^#sign-in=(.*)/.exec(location.hash)?.[1];

function SignedIn(): VNode {
  const { data, error, reload } = useQuery(async () => {
    const identity = await call('identify', {});
    setClock(identity.nowMs);
    return identity;
  }, []);
  if (data) return <Frame identity={data} />;
  return <Gate>{error ? <Failure error={error} retry={reload} /> : <Loading />}</Gate>;
}

export function App(): VNode {
  const [session, setSession] = useState({ secret: sessionSecret(), why: '' });
  const [signingIn, setSigningIn] = useState(linkSecret() !== undefined);
  const [linkFault, setLinkFault] = useState('');

  function followLink(): void {
    const secret = linkSecret();
    if (secret === undefined) return;
    history.replaceState(null, '', '#/');
    setSigningIn(true);
    setLinkFault('');
    post<{ secret: string }>('signIn', { secret })
      .then((begun) => beginSession(begun.secret))
      .catch(({ message }: Error) => setLinkFault(message))
      .finally(() => setSigningIn(false));
  }

  useEffect(() => {
    const stop = onSessionChange((why = '') => {
      setSession({ secret: sessionSecret(), why });
      setLinkFault('');
    });
    addEventListener('hashchange', followLink);
    followLink();
    return () => {
      stop();
      removeEventListener('hashchange', followLink);
    };
  }, []);

  if (signingIn) {
    return (
      <Gate>
        <Loading what="Signing in" />
      </Gate>
    );
  }
  if (session.secret === undefined) return <SignedOut why={sentence(linkFault || session.why)} />;
  return <SignedIn key={session.secret} />;
}
