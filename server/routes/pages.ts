import fastifyStatic from '@fastify/static';
import swaggerUi from '@fastify/swagger-ui';
import { packageFile } from '../../io/package-files.js';
import { Admission } from '../admission/admission.js';
import type { Routes } from './context.js';

/** The playground loads nothing from elsewhere, and runs no inline script. */
const POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/** Swagger UI's page has no viewport, so a phone would lay it out as a desktop. */
const PHONE_LAYOUT = {
  js: [
    {
      filename: 'viewport.js',
      content: `document.head.insertAdjacentHTML('beforeend', '<meta name="viewport" content="width=device-width, initial-scale=1">');`,
    },
  ],
  css: [
    {
      filename: 'phone.css',
      content:
        '.swagger-ui table { table-layout: fixed; overflow-wrap: anywhere; } .swagger-ui select { max-width: 100%; min-width: 0 !important; }',
    },
  ],
};

const MAX_DOWNLOADS = 256;

export const pageRoutes: Routes = (app, { settings }) => {
  // Each download holds a file and its buffers. They are counted apart, so that they cannot crowd out the API.
  new Admission({ ...settings, maxRequests: Math.max(MAX_DOWNLOADS, settings.maxRequests) }).guard(app);

  const hidden = { schema: { hide: true } };
  app.register(fastifyStatic, {
    root: [packageFile('server/playground/public'), packageFile('dist/playground')],
    prefix: '/playground/',
    index: false,
  });
  app.get('/', hidden, (_, reply) => reply.header('content-security-policy', POLICY).sendFile('index.html'));

  let specification: Buffer | undefined;
  app.get('/openapi.json', hidden, (_, reply) =>
    reply.type('application/json').send((specification ??= Buffer.from(JSON.stringify(app.swagger())))),
  );
  // The plugin's own redirect is absolute, and would leave a proxy's path prefix.
  app.addHook('onRequest', async (request, reply) => {
    if (request.routeOptions.url === '/docs/static/index.html') return reply.redirect('../../docs');
    return undefined;
  });
  app.register(swaggerUi, {
    routePrefix: '/docs',
    // Both are relative, so that they hold behind a proxy's path prefix. Swagger UI reads /docs/json.
    indexPrefix: '.',
    transformSpecification: (document) => ({ ...document, servers: [{ url: '..' }] }),
    transformSpecificationClone: false,
    theme: { title: 'tokun API', ...PHONE_LAYOUT },
    uiConfig: { layout: 'BaseLayout' },
  });
};
