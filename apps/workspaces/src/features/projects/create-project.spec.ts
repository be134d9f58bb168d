import { Test } from '@nestjs/testing';
import { Mediator, MediatorModule } from 'nestjs-mediator';
import { ActionsModule } from 'nestjs-mediator/actions';
import 'nestjs-mediator/jest';
import { MediatorFake } from 'nestjs-mediator/testing';
import { ConflictError } from '../../platform/input/conflicts.js';
import { CreateProject, CreateProjectAction } from './create-project.js';
import { GetProjectAction } from './get-project.js';

// With the mediator faked, an action is tested with no handler and no database.
describe('POST /api/v1/projects', () => {
  const fake = new MediatorFake();
  let app;

  const post = async (body) =>
    fetch(`${await app.getUrl()}/api/v1/projects`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });

  beforeAll(async () => {
    const module = await Test.createTestingModule({
      imports: [MediatorModule, ActionsModule.forRoot()],
      controllers: [CreateProjectAction, GetProjectAction],
    })
      .overrideProvider(Mediator)
      .useValue(fake)
      .compile();
    app = module.createNestApplication();
    await app.listen(0, '127.0.0.1');
  });
  beforeEach(() => fake.reset());
  afterAll(() => app.close());

  test('sends the command, and says where the project is', async () => {
    const now = new Date();
    const project = {
      id: '42',
      name: 'Apollo',
      slug: 'apollo',
      description: null,
      createdAt: now,
      updatedAt: now,
    };
    fake.when(CreateProject).returns(project);

    const response = await post({ name: 'Apollo' });

    expect(fake).toHaveSent(CreateProject, { name: 'Apollo' });
    expect(response.status).toBe(201);
    expect(response.headers.get('location')).toBe('/api/v1/projects/42');
  });

  test("passes on the handler's refusal", async () => {
    fake.when(CreateProject).throws(new ConflictError('ALREADY_TAKEN', 'name is already taken'));
    expect((await post({ name: 'Apollo' })).status).toBe(409);
  });

  test('sends nothing for a body with an unknown field', async () => {
    expect((await post({ nmae: 'Apollo' })).status).toBe(400);
    fake.assertNothingSent();
  });
});
