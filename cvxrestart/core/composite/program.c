/* Evaluating formulas, and splitting the subgradient into duals. */
#include "program.h"

#include "accuracy.h"
#include "penalty.h"
#include "search.h"
#include "smooth.h"
#include "solve.h"

/* Set the registers from `first` up to `last`. */
static void cr_evaluate_formulas(const cr_formulas *f, int first, int last) {
    cr_real *registers = f->registers;
    for (int k = first - f->slots; k < last - f->slots; k++) {
        const int begin = f->start[k], end = f->start[k + 1];
        if (f->op[k] == CR_OP_INPUT) continue;
        /* Fold the operands, if there are several. */
        cr_real value = f->coefficient[begin] * registers[f->slot[begin]];
        for (int i = begin + 1; i < end; i++) {
            cr_real operand = f->coefficient[i] * registers[f->slot[i]];
            switch (f->op[k]) {
                case CR_OP_SUM:
                    value += operand;
                    break;
                case CR_OP_PRODUCT:
                    value *= operand;
                    break;
                case CR_OP_MAX:
                    value = cr_max(value, operand);
                    break;
                default: /* CR_OP_LOG_SUM_EXP */
                    value = cr_max(value, operand) + cr_softplus(-cr_abs(value - operand));
            }
        }
        /* The other operations map their one operand. */
        switch (f->op[k]) {
            case CR_OP_RECIPROCAL:
                value = value != 0 ? 1 / value : 0;
                break;
            case CR_OP_SQRT:
                value = cr_sqrt(cr_max(value, 0));
                break;
            case CR_OP_EXP:
                value = cr_exp(value);
                break;
            case CR_OP_STEP:
                value = value >= 0;
                break;
            default:
                break;
        }
        registers[f->slots + k] = value;
    }
}

/* Compute the data from theta. False if they break an assumption of the structure. */
static int cr_load_composite(cr_composite_program *program, const cr_real *theta) {
    cr_smooth *f = &program->solver.smooth;
    cr_penalty *p = &program->solver.penalty;
    const cr_real *registers = program->formulas.registers;
    const cr_real **fed[] = {
        [CR_FED_DESIGN] = &f->design.value, [CR_FED_QUADRATIC] = &f->quadratic.value,
        [CR_FED_OFFSET] = &f->offset,       [CR_FED_ROW_WEIGHT] = &f->weight,
        [CR_FED_THRESHOLD] = &f->threshold, [CR_FED_LINEAR] = &f->linear,
        [CR_FED_WEIGHT] = &p->weight,       [CR_FED_CENTRE] = &p->centre,
        [CR_FED_LOWER] = &p->lower,         [CR_FED_UPPER] = &p->upper,
        [CR_FED_LEVEL] = &p->level,         [CR_FED_SCALE] = &p->scale,
        [CR_FED_SPREAD] = &p->spread,       [CR_FED_ORIGIN] = &p->origin,
    };
    cr_copy(program->formulas.slots, theta, program->formulas.registers);
    cr_evaluate_formulas(&program->formulas, program->formulas.slots, program->solution);

    /* An array that theta feeds is read where the formulas left it. */
    for (size_t i = 0; i < sizeof fed / sizeof *fed; i++)
        if (program->fed[i] >= 0) *fed[i] = registers + program->fed[i];
    f->constant = registers[program->checks];
    for (int i = 1; i <= program->guards; i++)
        if (!(registers[program->checks + i] >= 0)) return 0;
    return 1;
}

/* One last prox step gives a point with an exact subgradient. Share that out among the kinks, the
 * box and the groups, which is what the duals are made of. */
static void cr_write_solution(cr_composite *s, const cr_call *call, cr_real lipschitz,
                              cr_real *out) {
    const cr_penalty *p = &s->penalty;
    const cr_search search = {.s = s, .call = call};
    const int n = p->size, grouped = cr_grouped(p);
    cr_real *x = out, *kink = x + n, *normal = kink + n, *pull = normal + n;
    cr_real *multiplier = pull + grouped, *metric = s->subset.metric;

    /* With a metric that bounds the curvature, the step cannot make x worse. */
    for (int j = 0; j < n; j++) metric[j] = cr_max(lipschitz, 1) * s->curvature[j];
    cr_prox_step(&search, p, s->x, s->gradient, metric, s->multiplier, x);
    if (cr_set_violation(s, x) < 0) call->info->status = CR_FAILED;
    cr_copy(p->groups, s->multiplier, multiplier);

    /* Each group takes its share of the force first, by its multiplier. */
    for (int j = 0, g = 0; j < n; j++) {
        cr_real force = metric[j] * (s->x[j] - x[j]) - s->gradient[j], weight = p->weight[j];
        while (g < p->groups && j >= p->start[g + 1]) g++;
        int curved = j < grouped && cr_is_curved(p->kind[g]);
        if (j < grouped) {
            pull[j] = multiplier[g] * (curved ? p->scale[j] * (x[j] - p->origin[j]) : 1);
            force -= p->scale[j] * pull[j];
            weight += multiplier[g] * p->spread[j];
        }
        force = cr_share_out(p, j, x[j], weight, force, kink + j, normal + j);
        /* At the origin of a norm, or of a ball without radius, the group takes all that is
         * left. */
        int collapsed = curved && multiplier[g] == 0 && x[j] == p->origin[j] && p->scale[j] != 0;
        if (collapsed && (p->kind[g] == CR_GROUP_NORM) == (p->level[g] > 0))
            pull[j] = force / p->scale[j];
    }

    /* Last come the rows r at the new x. */
    cr_real *point = cr_borrow(&s->scratch, n + cr_carried(&s->smooth));
    cr_copy(n, x, point);
    cr_carry(s, call, &s->smooth, point);
    cr_copy(s->smooth.design.rows, point + n, multiplier + p->groups);
    cr_give_back(&s->scratch, point);
}

CR_FUNCTION void cr_composite_program_solve(void *self, const cr_call *call, cr_real *answer) {
    cr_composite_program *program = self;
    const cr_formulas *formulas = &program->formulas;
    cr_real *out = answer + formulas->slots, lipschitz = 1;
    call->info->backend = CR_FISTA;
    call->info->status = CR_FAILED;
    if (cr_load_composite(program, answer))
        lipschitz = cr_composite_search(&program->solver, call, 0);
    if (call->info->status == CR_FAILED) {
        cr_zero(program->outputs, out);
        return;
    }

    /* The remaining formulas turn the solution into CVXPY's variables and duals. */
    cr_write_solution(&program->solver, call, lipschitz, formulas->registers + program->solution);
    cr_evaluate_formulas(formulas, program->solution, formulas->slots + formulas->count);
    for (int i = 0; i < program->outputs; i++)
        out[i] = program->output_coefficient[i] * formulas->registers[program->output_slot[i]];
    if (!(cr_norm_inf(program->outputs, out) >= 0)) call->info->status = CR_FAILED; /* NaN */
}
