;;; emacs.el --- Measurements inside Emacs  -*- lexical-binding: t; -*-

;;; Commentary:

;; Run by the other files in bench/.  Each command prints JSON, in milliseconds.

;;; Code:

(require 'gemini)
;; What is loaded slows every garbage collection.
(cl-eval-when (compile) (require 'package))

(declare-function magit-diff-unstaged "ext:magit-diff")

;; Batch mode collects garbage less often than a user's Emacs does.
(setq gc-cons-percentage 0.1)

(defvar gemini-bench-slices nil
  "How long each handling of the agent's output took.")

(defun gemini-bench-time (function &rest args)
  "Return how long it takes to call FUNCTION with ARGS."
  (let ((started (float-time)))
    (apply function args)
    (* 1000 (- (float-time) started))))

(defun gemini-bench-turn ()
  "Run a turn, and return how long each of the pauses in it was."
  (let ((gemini-bench-slices nil)
        (gemini-program (getenv "BENCH_PROGRAM")))
    (dolist (function '(gemini--drain gemini--enqueue))
      (advice-add function :around #'gemini-bench-note))
    (with-current-buffer (gemini--running-conversation)
      (gemini-bench-wait (lambda () gemini--status))
      (gemini-bench-note #'gemini--send-prompt "Go." nil)
      (gemini-bench-wait (lambda () (not (plist-get gemini--status :busy)))))
    gemini-bench-slices))

(defun gemini-bench-note (function &rest args)
  "Call FUNCTION with ARGS, and note how long that takes."
  (push (apply #'gemini-bench-time function args) gemini-bench-slices))

(defun gemini-bench-wait (predicate)
  "Handle output until PREDICATE is true."
  (while (not (funcall predicate)) (accept-process-output nil 0.005)))

(defun gemini-bench-pause ()
  "Print the longest pause of a turn."
  (princ (apply #'max (gemini-bench-turn))))

(defun gemini-bench-turns ()
  "Print the work that each turn costs, for a thousand in a row."
  (princ (json-serialize (vconcat (mapcar (lambda (_) (apply #'+ (gemini-bench-turn)))
                                          (make-list 1000 nil))))))

(defun gemini-bench-review ()
  "Print how long ediff takes to open, nine times."
  (find-file "a.el")
  (gemini-bench-turn)
  (let ((gemini-program (getenv "BENCH_PROGRAM")))
    (princ (json-serialize
            (vconcat (mapcar (lambda (_)
                               (prog1 (gemini-bench-time #'gemini-ediff-latest-proposal)
                                 (with-current-buffer (window-buffer) (gemini-ediff-quit))
                                 (set-buffer "a.el")))
                             (make-list 9 nil)))))))

(defun gemini-bench-inline ()
  "Print how long the review in place takes to open, nine times."
  (find-file "a.el")
  (gemini-bridge-mode)
  (gemini-bench-turn)
  (gemini-bench-wait (lambda () gemini--marks))
  (princ (json-serialize (vconcat (mapcar (lambda (_)
                                            (prog1 (gemini-bench-time #'gemini-inline-review)
                                              (gemini-inline-quit)))
                                          (make-list 9 nil))))))

(defun gemini-bench-typing ()
  "Print what a typed key costs in a file with a proposal, marked or not."
  (find-file "a.el")
  (gemini-bridge-mode)
  (gemini-bench-turn)
  (gemini-bench-wait (lambda () gemini--marks))
  (princ (json-serialize
          (vconcat (mapcar (lambda (on)
                             (gemini-bridge-mode on)
                             (garbage-collect)
                             (/ (gemini-bench-time #'execute-kbd-macro (make-string 2000 ?x)) 2000))
                           '(1 -1))))))

(defun gemini-bench-each-hunk (prepare accept)
  "Print how long ACCEPT takes on each of 45 hunks, after PREPARE has gone to it."
  (princ (json-serialize (vconcat (mapcar (lambda (_) (funcall prepare) (gemini-bench-time accept))
                                          (make-list 45 nil))))))

(defun gemini-bench-hunks (&optional prepare)
  "Print how long it takes to accept a hunk in the diff, after calling PREPARE."
  (let ((gemini-program (getenv "BENCH_PROGRAM")))
    (gemini-diff-proposals)
    (gemini-bench-each-hunk (or prepare #'ignore) #'gemini-diff-accept-hunk)))

(defun gemini-bench-visited-hunks ()
  "Print how long it takes to accept a hunk into a buffer, and save that."
  (gemini-bench-hunks (lambda () (find-file-noselect (plist-get (gemini--diff-review) :path)))))

(defun gemini-bench-magit ()
  "Print how long Magit takes to stage a hunk."
  (require 'package)
  (setq package-directory-list (cons "/usr/share/emacs/site-lisp/elpa" package-directory-list))
  (package-initialize)
  (unless (require 'magit nil t) (error "This needs Magit: apt-get install elpa-magit"))
  (magit-diff-unstaged)
  (gemini-bench-each-hunk (lambda ()
                            (goto-char (point-min))
                            (re-search-forward "^@@")
                            (beginning-of-line))
                          (lambda () (call-interactively 'magit-stage))))

(defun gemini-bench-accept-all ()
  "Print how long it takes to accept the whole diff."
  (let ((gemini-program (getenv "BENCH_PROGRAM")))
    (gemini-diff-proposals)
    (let ((time (gemini-bench-time #'gemini-diff-accept-all)))
      (when gemini--shown (error "Not all was accepted"))
      (princ time))))

(defun gemini-bench-checks ()
  "Print the times of a check after a dropped hunk, and of keys meanwhile."
  (let ((gemini-program (getenv "BENCH_PROGRAM"))
        (passes-p (lambda () (string-suffix-p "exit 0" (gemini--describe-run (car gemini--shown)))))
        (accept (lambda () (sleep-for 0.3) (gemini-bench-time #'gemini-diff-accept-hunk)))
        starts runs keys quiet-keys)
    (gemini-diff-proposals)
    ;; A person reads before their first key.
    (sleep-for 2)
    (dotimes (_ 7)
      (let ((pressed (* 1000 (float-time))))
        (gemini-diff-reject-hunk)
        (gemini-bench-wait (lambda () (and (funcall passes-p)
                                           (not (plist-get (plist-get (car gemini--shown) :lastRun) :stale)))))
        (let ((ended (* 1000 (float-time)))
              (began (string-to-number (plist-get (gemini--shown-run gemini--task) :output))))
          (push (- began pressed) starts)
          (push (- ended began) runs)))
      (dotimes (_ 3) (push (funcall accept) quiet-keys))
      (gemini-diff-reject-hunk)
      (dotimes (_ 3) (push (funcall accept) keys))
      (gemini-bench-wait (lambda () (not (gemini--task-checking gemini--task))))
      (sleep-for 0.5))
    (princ (json-serialize (list :starts (vconcat starts) :runs (vconcat runs)
                                 :keys (vconcat keys) :quietKeys (vconcat quiet-keys))))))

(defun gemini-bench-tasks ()
  "Print the longest pause while eight tasks start and work, with their list shown."
  (let* ((gemini-program (getenv "BENCH_PROGRAM"))
         (project (gemini--project (gemini--root)))
         (ready-p (lambda (summary) (equal (plist-get summary :state) "ready"))))
    (gemini-bridge-mode)
    (find-file "package.json")
    (save-selected-window (gemini-list-tasks))
    (dolist (function '(timer-event-handler gemini--enqueue gemini--read-service))
      (advice-add function :around #'gemini-bench-note))
    (dotimes (started 8)
      (gemini-bench-note #'gemini-new-task (getenv "BENCH_REQUEST"))
      ;; The next is started as soon as this one is listed.
      (gemini-bench-wait (lambda () (length> (gemini--project-listed project) started))))
    (gemini-bench-wait (lambda () (= 8 (seq-count ready-p (gemini--project-listed project)))))
    (princ (apply #'max gemini-bench-slices))))

;;; emacs.el ends here
