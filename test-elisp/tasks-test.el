;;; tasks-test.el --- Several tasks at once  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Starting tasks, their list, and reviewing one among several.

;;; Code:

(require 'test-helper)

(defun gemini-test-summary (name)
  "Return what Emacs has heard of the task called NAME."
  (gemini--task-summary (gemini--find-task gemini-test-root name)))

(defun gemini-test-wait-for (name state)
  "Wait until Emacs has heard that the task called NAME is in STATE."
  (gemini-test-wait
   (lambda ()
     (seq-find (lambda (one) (equal (list name state) (list (plist-get one :name) (plist-get one :state))))
               (gemini--project-listed (gemini--project gemini-test-root))))))

(defun gemini-test-task (name old new)
  "Have a new task called NAME replace OLD with NEW in a.txt."
  (gemini-test-reply (gemini-test-edit "a.txt" old new) "Done.")
  (gemini-new-task name)
  (gemini-test-wait-for name "ready"))

(defun gemini-test-go-to-row (name)
  "Go to the task called NAME in the list of tasks."
  (gemini-test-keys "C-c j L")
  (goto-char (point-min))
  (re-search-forward (concat "^" name " ")))

(gemini-deftest gemini-a-task-is-one-key-and-leaves-you-where-you-were ("a.txt" "saved\n")
  (find-file "a.txt")
  (insert "unsaved ")
  (gemini-test-reply (gemini-test-edit "a.txt" "unsaved" "proposed") "Done.")
  (gemini-test-keys "C-c j n" "Please fix the first word")
  (gemini-test-wait-for "fix-first-word" "ready")
  (should (equal (mapcar #'window-buffer (window-list)) (list (get-buffer "a.txt"))))
  (should (string-search "1 task waits" (gemini--lighter)))
  (should-not (gemini-test-pending))
  (let ((conversation (get-buffer "*gemini: fix-first-word*")))
    (gemini-test-wait (lambda () (not (get-buffer-process conversation))))
    (should-not (string-search "has ended" (gemini-test-text conversation)))
    (gemini-test-keys "C-c j i y")
    (should (equal (gemini-test-read "a.txt") "proposed saved\n"))
    (gemini-test-wait (lambda () (not (gemini--lighter))))
    (pop-to-buffer conversation)
    (gemini-test-say "And now?" "Nothing.")
    (should (string-search "accepted" (gemini-test-told)))
    (should (string-search "first word" (gemini-test-read "../requests")))))

(gemini-deftest gemini-an-idle-task-goes-on-in-its-mode-and-model ()
  (gemini-test-reply "Hello.")
  (gemini-new-task "greet" nil "gemini-small")
  (gemini-test-wait-for "greet" "done")
  (gemini-test-keys "C-c j o")
  (gemini-test-wait (lambda () (not (gemini-test-summary "greet"))))
  (gemini-test-say "/mode plan")
  (gemini-test-wait (lambda () (not (get-buffer-process (current-buffer)))))
  (gemini-test-say "Again." "Hello again.")
  (should (equal (list (plist-get gemini--status :mode) (plist-get gemini--status :model))
                 '("plan" "gemini-small"))))

(gemini-deftest gemini-clashing-tasks-are-marked-and-one-key-settles ("a.txt" (gemini-test-lines))
  (gemini-test-task "one" "line 2." "one")
  (gemini-test-go-to-row "one")
  (gemini-test-task "two" "line 2." "two")
  (should (string-match-p "^one +ready to review +1 file \\+1 -1 +two .*Done\\.\ntwo .* one "
                          (buffer-string)))
  (gemini-test-keys "d")
  (should (equal (buffer-name) "*gemini diff: one*"))
  (should (string-search "clashes with two" (buffer-string)))
  (gemini-test-keys "A")
  (gemini-test-wait (lambda () (eql (plist-get (gemini-test-summary "two") :conflicts) 1)))
  (gemini-test-reply (gemini-test-call "read_file" :file_path "a.txt")
                     (gemini-test-call "write_file" :file_path "a.txt"
                                       :content (gemini-test-lines 2 "both"))
                     "Settled.")
  (find-file "a.txt")
  (gemini-test-keys "C-c j S")
  (gemini-test-wait (lambda () (equal (plist-get (gemini-test-summary "two") :text) "Settled.")))
  (gemini-test-keys "C-c j e C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "both")))
  (gemini-test-keys "C-c j u")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "one"))))

(gemini-deftest gemini-a-review-asks-for-its-task-only-if-that-is-unclear
    ("a.txt" (gemini-test-lines) "b.txt" "b\n")
  (gemini-test-task "one" "line 2." "one")
  (gemini-test-reply (gemini-test-edit "b.txt" "b" "c") "Done.")
  (gemini-new-task "two")
  (gemini-test-wait-for "two" "ready")
  (gemini-test-keys "C-c j l" "two")
  (should (equal (buffer-name) "*gemini proposals: two*"))
  (find-file "a.txt")
  (gemini-test-keys "C-c j l")
  (should (equal (buffer-name) "*gemini proposals: one*")))

(gemini-deftest gemini-the-list-answers-stops-renames-and-drops ("a.txt" "a\n")
  (gemini-test-reply (gemini-test-call "run_shell_command" :command "echo b > a.txt"))
  ;; The service tells of the question before the agent's own output is read.
  (let ((gemini-arguments '("--approval-mode" "default"))
        (agent nil))
    (cl-letf (((symbol-function 'gemini--drain) (lambda (held) (setq agent held))))
      (gemini-new-task "ask")
      (gemini-test-wait-for "ask" "asking")
      (gemini-test-go-to-row "ask"))
    (run-at-time 0.05 nil #'gemini--drain agent))
  (should (looking-at-p ".*echo b > a.txt"))
  (cl-letf (((symbol-function 'read-multiple-choice) (lambda (&rest _) '(?y))))
    (gemini-test-keys "y"))
  (gemini-test-wait (lambda () (plist-get (gemini-test-summary "ask") :files)))
  (cl-letf (((symbol-function 'yes-or-no-p) #'ignore))
    (should-not (run-hook-with-args-until-failure 'kill-emacs-query-functions)))
  (gemini-test-keys "s")
  (gemini-test-wait-for "ask" "failed")
  (gemini-test-keys "r C-a C-k" "my 100% task")
  (should (get-buffer "*gemini: my 100% task*"))
  (cl-letf (((symbol-function 'y-or-n-p) #'always)) (gemini-test-keys "k"))
  (gemini-test-wait (lambda () (not tabulated-list-entries)))
  (should-not (gemini--conversations))
  (gemini-test-keys "C-c j h r")
  (should (equal (gemini-test-pending) '("a.txt"))))

(gemini-deftest gemini-attempts-are-compared-side-by-side-and-one-is-taken ("a.txt" "a\n")
  (gemini-try-models "mend" '("gemini-small" "gemini-4-carbon"))
  ;; Replies go out in the order of the requests, so neither may ask twice before the other has.
  (gemini-test-wait (lambda () (= (cl-count ?\n (gemini-test-read "../requests")) 2)))
  (gemini-test-reply (gemini-test-edit "a.txt" "a" "b") (gemini-test-edit "a.txt" "a" "b")
                     "Done." "Done.")
  (gemini-test-wait-for "mend-gemini-small" "ready")
  (gemini-test-wait-for "mend-gemini-4-carbon" "ready")
  (gemini-test-go-to-row "mend-gemini-small")
  (gemini-test-keys "=")
  (should (equal (buffer-name) "*gemini diff: mend-gemini-small*"))
  (gemini-test-go-to-row "mend-gemini-small")
  (gemini-test-keys "f")
  (gemini-test-say "Else." (gemini-test-call "read_file" :file_path "a.txt")
                   (gemini-test-call "write_file" :file_path "a.txt" :content "c\n") "Done.")
  (should (equal (plist-get gemini--status :model) "gemini-small"))
  (gemini-compare-tasks)
  (should (length= (window-list) 3))
  (should (equal (buffer-name) "*gemini diff: mend-gemini-small-2*"))
  (should (string-match-p "1 file.*not tested +gemini-small" (gemini--diff-header)))
  (gemini-test-keys "T")
  (should (equal (gemini-test-read "a.txt") "c\n"))
  (should-not (get-buffer-window "*gemini diff: mend-gemini-small-2*"))
  (gemini-test-wait (lambda () (not (gemini--fetch-summaries gemini-test-root)))))

(gemini-deftest gemini-tasks-of-a-script-are-counted-when-emacs-starts ("a.txt" "a\n")
  (gemini-test-reply (gemini-test-edit "a.txt" "a" "b") "Changed it.")
  (call-process "node" nil nil nil gemini-program "--task" "scripted" "-p" "Go.")
  (gemini-bridge-mode -1)
  (gemini-bridge-mode)
  (gemini-test-wait (lambda () (equal (gemini--lighter) " Gemini 1 task waits")))
  (gemini-test-go-to-row "scripted")
  (gemini-test-reply "Nothing else.")
  (gemini-test-keys "y" "And now?")
  (gemini-test-keys "RET")
  (gemini-test-see "Nothing else.")
  (should (string-match-p "\\`Resumed\\(.*\n\\)*Changed it.\\(.*\n\\)*> And now" (gemini-test-text)))
  (call-process "node" nil nil nil gemini-program "tasks" "rename" "scripted" "other")
  (gemini-test-wait (lambda () (equal (buffer-name) "*gemini: other*"))))

;;; tasks-test.el ends here
