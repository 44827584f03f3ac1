import { createSecureContext, createServer, type SecureContext, type Server, type TLSSocket } from 'node:tls';
import { KEEP_ALIVE } from '../host/sockets.ts';
import type { Certificate } from '../model/certificate.ts';
import { LIMITS } from '../model/limits.ts';

/** For TLS 1.2, and for nginx too. */
export const CIPHERS = 'ECDHE+AESGCM:ECDHE+CHACHA20';

/** A name with no certificate has its handshake refused, which shows no other site's. */
export function createTlsListener(
  certificateFor: (name: string) => Certificate | undefined,
  accept: (socket: TLSSocket) => void,
): Server {
  const contexts = new WeakMap<Certificate, SecureContext>();
  const contextFor = (certificate: Certificate): SecureContext => {
    const context = contexts.get(certificate) ?? secureContextOf(certificate);
    contexts.set(certificate, context);
    return context;
  };
  const server = createServer(
    {
      ciphers: CIPHERS,
      // A browser offers both and gets the first. A gRPC client offers only the second.
      ALPNProtocols: ['http/1.1', 'h2'],
      allowHalfOpen: true,
      noDelay: true,
      ...KEEP_ALIVE,
      handshakeTimeout: LIMITS.http.headersMs,
      SNICallback(name, done) {
        try {
          const certificate = certificateFor(name);
          done(null, certificate && contextFor(certificate));
        } catch (error) {
          done(error as Error);
        }
      },
    },
    accept,
  );
  return server.on('tlsClientError', (_error, socket) => socket.destroy());
}

export function secureContextOf({ chain, key }: Certificate): SecureContext {
  // Level 2 is nginx's, at which OpenSSL refuses a chain with a weak key or signature.
  return createSecureContext({ cert: chain, key, ciphers: `${CIPHERS}:@SECLEVEL=2` });
}
