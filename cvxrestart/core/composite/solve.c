/* The outer loop, which shares the work between FISTA and Newton's method. */
#include "solve.h"

#include "accuracy.h"
#include "hessian.h"
#include "newton.h"
#include "round.h"
#include "search.h"
#include "smooth.h"
#include "start.h"
#include "stopping.h"
#include "working_set.h"

/* A round of FISTA. While the working set is still changing, a rough answer on it is enough. */
static void cr_next_round(cr_search *search, cr_real budget, int stuck) {
    cr_composite *s = search->s;
    cr_real target = search->excess > 1 ? CR_ROUND_TARGET : search->excess / CR_ROUND_DEEPENING;
    if (cr_is_opaque(s)) {
        cr_take_every_variable(s);
    } else {
        int newcomers = cr_choose_working_set(s, stuck);
        int many = CR_MANY_NEWCOMERS * newcomers > s->set_size;
        if (newcomers) target = search->excess * (many ? CR_ROUGH_REDUCTION : CR_FINE_REDUCTION);
    }
    /* The caller's function may be far flatter at its minimiser than at the start. */
    if (s->host.gradient && !s->given_metric)
        target = cr_max(target, search->excess * CR_HOST_REDUCTION);
    cr_run_round(search, target, budget,
                 s->patience ? s->patience : search->call->settings->max_iter);
    if (s->host.gradient && !s->given_metric) cr_measure_curvature(search);
}

/* How the two methods share the work. */
typedef struct cr_turns cr_turns;
struct cr_turns {
    int uses_newton;
    int newton_may; /* it has not just failed */
    int face;       /* the size of the next Newton step */
    cr_real cost;   /* of that step; CR_HUGE if there can be none */
    int affordable; /* as a certificate */
    /* Rounds lengthen, lest Newton steps that do not help keep cutting them short. */
    cr_real stretch;
};

/* Newton's method may spend what FISTA has, and more when it is about to finish the solve. */
static int cr_is_newtons_turn(const cr_search *search, const cr_evidence *evidence,
                              const cr_turns *turns) {
    int earned = turns->cost <= search->credit + CR_FREE_WORK;

    /* The residuals pass, so the step is wanted as a certificate. */
    if (search->excess <= 1)
        return (earned || turns->affordable) &&
               (turns->newton_may || search->at_noise || !search->call->info->iterations);
    int closing_in = evidence->newton_distance >= 0 &&
                     search->excess < cr_min(evidence->last_excess / 2, CR_CLOSING_EXCESS);
    /* Many newcomers mean that the face is wrong, and FISTA sorts them out faster. */
    int plausible =
        turns->face <= search->support + search->support / CR_FACE_SURPLUS + CR_FEW_NEWCOMERS ||
        turns->stretch > CR_LONG_STRETCH;
    return turns->newton_may && plausible && (earned || (turns->affordable && closing_in));
}

/* Enough work to earn the next Newton step, or to see whether the support shrinks to fit one. */
static cr_real cr_round_budget(const cr_search *search, const cr_turns *turns) {
    cr_real cost = turns->cost;
    if (!turns->uses_newton) return CR_HUGE;
    if (cost >= CR_HUGE)
        return turns->stretch * cr_cholesky_cost(search->s, (cr_real)search->s->capacity);
    return turns->stretch *
           cr_max(cr_max(cost - search->credit, cost / CR_LEAST_TURN), search->assessment_cost);
}

/* Assess x, stop or choose a method, and take its step, until there is a verdict. */
static cr_status cr_run_search(cr_search *search) {
    const cr_settings *settings = search->call->settings;
    const cr_real unseen = 1 / CR_TINY;
    cr_info *info = search->call->info;
    cr_evidence evidence = {.newton_distance = -1, .best_excess = unseen, .best_residual = unseen};
    cr_turns turns = {.cost = CR_HUGE, .stretch = 1};
    evidence.milestone = evidence.last_objective = evidence.last_excess = unseen;
    turns.uses_newton = settings->polish && !cr_is_opaque(search->s);

    /* A warm start is probably on the right face already. */
    turns.newton_may = search->s->warm && settings->warm_start && settings->backend == CR_AUTO;
    for (;;) {
        cr_assess_point(search);
        if (search->excess != search->excess) return CR_FAILED; /* NaN */
        if (turns.uses_newton) turns.cost = cr_face_cost(search, &turns.face);
        turns.affordable = turns.cost <= CR_CERTIFICATE_WORK + 2 * search->work;
        if (cr_is_certified(search, &evidence, turns.affordable))
            return cr_search_verdict(search, &evidence, 1);
        if (search->call->monitor->stopped || info->iterations >= settings->max_iter)
            return CR_LIMIT;
        if (cr_has_stalled(search, &evidence)) return cr_search_verdict(search, &evidence, 0);

        search->gain = 0;
        if (cr_is_newtons_turn(search, &evidence, &turns)) {
            cr_enter_phase(info, CR_PHASE_NEWTON);
            info->iterations++;
            info->polish_steps++;
            search->credit = cr_max(search->credit - turns.cost, 0);
            search->work += turns.cost;
            evidence.newton_distance = cr_face_step(search, turns.face);
            turns.newton_may =
                evidence.newton_distance >= 0 && (evidence.fruitless + 1) % CR_FRUITLESS_TURNS != 0;
        } else {
            cr_real budget = cr_round_budget(search, &turns), before = search->work;
            cr_next_round(search, budget, evidence.idle > 0);
            if (search->work - before >= budget) turns.stretch *= CR_ROUND_STRETCH;
            evidence.newton_distance = -1;
            turns.newton_may = 1;
        }
        evidence.last_excess = search->excess;
    }
}

/* Whether most logistic and Huber rows are so deep in their linear parts that x must be far from
 * the data. */
static int cr_is_far_from_data(const cr_search *search) {
    const cr_composite *s = search->s;
    const cr_smooth *f = &s->smooth;
    const cr_real *r = s->x + f->size;
    const int rows = f->logistic + f->huber;
    int far = 0;
    if (!rows) return 0;
    cr_carry(s, search->call, f, s->x);
    for (int i = 0; i < f->logistic; i++) far += cr_abs(r[i]) > CR_FAR_BENDS;
    for (int i = f->logistic; i < rows; i++)
        far += f->weight[i] * cr_abs(r[i]) > CR_FAR_BENDS * f->threshold[i - f->logistic];
    return 2 * far > rows;
}

/* Their slopes are bounded, so a distant start takes many steps and shows Newton no curvature.
 * Least squares on the same rows arrives from any distance. */
static void cr_approach_data(const cr_search *start) {
    cr_composite *s = start->s;
    cr_search search = *start;
    cr_settings settings = *start->call->settings;
    cr_call call = *start->call;
    const cr_smooth original = s->smooth;
    const cr_real before = cr_total_value(start, &s->smooth, &s->penalty, s->x);
    /* Its objective is not the user's, so nothing may record it or compare with its optimum. */
    settings.fista.history_capacity = 0;
    if (settings.fista.restart == CR_RESTART_OPTIMAL_VALUE)
        settings.fista.restart = CR_RESTART_GRADIENT;
    call.settings = &settings;
    search.call = &call;

    /* Every row counts as a square, until the original is put back. */
    s->smooth.logistic = s->smooth.huber = 0;
    cr_loss_slopes(&s->smooth, s->smooth.offset, s->slopes);
    search.size.rows = cr_loss_size(&s->smooth, s->slopes);
    search.size.data += search.size.rows;
    cr_run_search(&search);
    s->smooth = original;
    s->gram_ready = s->newton.reusable = 0;
    /* Gross outliers can pull least squares farther away than the start was. */
    cr_carry(s, start->call, &s->smooth, s->x);
    if (!(cr_total_value(start, &s->smooth, &s->penalty, s->x) < before))
        cr_cold_start(&search, s->x);
}

/* The thesis's method as it stands: one run on every variable, until |G| <= eps_abs. */
static cr_status cr_converge_as_published(cr_search *search) {
    const cr_settings *settings = search->call->settings;
    cr_assess_point(search);
    cr_take_every_variable(search->s);
    cr_run_round(search, 1, CR_HUGE, settings->max_iter);
    cr_assess_point(search);
    if (search->excess != search->excess) return CR_FAILED; /* NaN */
    return search->lowest <= settings->eps_abs ? CR_OPTIMAL : CR_LIMIT;
}

CR_FUNCTION cr_real cr_composite_search(cr_composite *s, const cr_call *call, int given) {
    cr_search search = {.s = s, .call = call, .lipschitz = 1};
    cr_info *info = call->info;
    info->backend = CR_FISTA;
    info->status = CR_RUNNING;
    s->scratch = cr_open_arena(&s->scratch);
    search.assessment_cost = cr_product_cost(s, &s->smooth);
    if (!cr_start_search(&search, given)) {
        info->status = CR_FAILED;
    } else if (call->settings->published) {
        info->status = cr_converge_as_published(&search);
    } else {
        if (search.is_cold && !s->host.gradient && !s->host.prox && cr_is_far_from_data(&search))
            cr_approach_data(&search);
        info->status = cr_run_search(&search);
    }

    /* No answer may violate a set. The caller's functions are asked for their value only now. */
    if (info->status != CR_FAILED) {
        info->primal_residual = cr_set_violation(s, s->x);
        if (info->primal_residual < 0) info->status = CR_FAILED;
        if (cr_is_opaque(s))
            info->objective = cr_total_value(&search, &s->smooth, &s->penalty, s->x);
    }
    s->warm = info->status == CR_OPTIMAL || info->status == CR_LIMIT;
    return search.lipschitz;
}

CR_FUNCTION void cr_composite_solve(void *solver, const cr_call *call, cr_real *answer) {
    cr_composite *s = solver;
    s->warm = 0;
    cr_copy(s->smooth.size, answer, s->x);
    cr_composite_search(s, call, 1);
    cr_copy(s->smooth.size, s->x, answer);
}
