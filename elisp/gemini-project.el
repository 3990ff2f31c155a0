;;; gemini-project.el --- Projects, tasks and their state  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Which project and task a buffer is in, what this package remembers of each,
;; and how file names look to the program.  A project is known by its root, the
;; true name of its folder.  Whatever names no task is in its task "default".

;;; Code:

(require 'cl-lib)
(require 'project)
(require 'seq)
(require 'subr-x)

(defgroup gemini nil
  "A Gemini coding agent that proposes changes and never makes them."
  :group 'tools
  :prefix "gemini-")

;;;; State

(cl-defstruct (gemini--project (:constructor gemini--make-project (root)) (:copier nil))
  "What this package remembers of a project."
  root
  (repository nil :documentation "The folder of the repository that ROOT is in.")
  (tasks nil :documentation "Its tasks that have been used, the latest first.")
  (listed nil :documentation "The service's last summary of each task that is not finished.")
  (service nil :documentation "The connection to its review service.")
  (reviewed nil :documentation "The task that the user last reviewed.")
  (test-command nil :documentation "The command that last tested its proposals.")
  (marks-timer nil :documentation "The timer that will update the marks in its buffers."))

(cl-defstruct (gemini--task (:constructor gemini--make-task) (:copier nil))
  "What this package remembers of a task."
  root
  name
  (id nil :documentation "The program's id for it, which a rename does not change.")
  (conversation nil :documentation "The buffer of its conversation.")
  (agent nil :documentation "The connection to its agent.")
  (pending 0 :documentation "How many proposals it has.")
  (remarks 0 :documentation "How many remarks it has to send.")
  (split nil :documentation "The ids of the changed passages that the user has split off.")
  (accepts nil :documentation "The journal's steps for `gemini-undo-review', the last first.")
  (decided nil :documentation "Non-nil if the last decision left nothing pending.")
  (checking nil :documentation "Non-nil while its check runs in the background.")
  (reported-run nil :documentation "The run that the user was last told of, until they decide.")
  (failed nil :documentation "Non-nil while the mode line says that what was accepted fails.")
  (unformatted nil :documentation "The paths that were accepted and are yet to be formatted."))

(defvar gemini--projects nil
  "The projects that have been used, the latest first.")

(defvar-local gemini--root nil
  "The project of a buffer that belongs to this package.")

(defvar-local gemini--task nil
  "The task of a buffer that belongs to this package, if it is about one.")

(defvar gemini--chosen-root nil
  "The project that the running command is for, whatever buffer it is in.")

(defun gemini--project (root)
  "Return the state of the project ROOT."
  (or (cl-find root gemini--projects :key #'gemini--project-root :test #'equal)
      (car (push (gemini--make-project root) gemini--projects))))

(defun gemini--tasks (root)
  "Return the tasks of ROOT that have been used."
  (gemini--project-tasks (gemini--project root)))

(defun gemini--summaries (root)
  "Return the service's last summary of each unfinished task of ROOT.
There are none while the default task is the only one."
  (gemini--project-listed (gemini--project root)))

(defun gemini--find-task (root &optional name)
  "Return the task of ROOT called NAME, or else the default one."
  (or (cl-find (or name "default") (gemini--tasks root) :key #'gemini--task-name :test #'equal)
      (car (push (gemini--make-task :root root :name (or name "default"))
                 (gemini--project-tasks (gemini--project root))))))

(defun gemini--task ()
  "Return the task of the current buffer, or else its project's default one."
  (if (and gemini--task (equal (gemini--root) gemini--root))
      gemini--task
    (gemini--find-task (gemini--root))))

(defun gemini--named-p (task)
  "Return non-nil unless TASK is the default one."
  (not (equal (gemini--task-name task) "default")))

(defun gemini--task-arguments (task)
  "Return the arguments that name TASK to the program."
  (and (gemini--named-p task) (list (concat "--task=" (gemini--task-name task)))))

(defun gemini--label (task format &optional otherwise)
  "Return FORMAT with the name of TASK.
If it is the default task and there is no other, return OTHERWISE or \"\"."
  (if (or (gemini--named-p task) (gemini--summaries (gemini--task-root task)))
      (format format (gemini--task-name task))
    (or otherwise "")))

(defun gemini--message (task format &rest args)
  "Show a `message' of FORMAT and ARGS, after the name of TASK if that is needed."
  (apply #'message (concat "%s" format) (gemini--label task "%s: ") args))

(defun gemini--buffer-name (kind task)
  "Return the name for the buffer of KIND for TASK.
If KIND is nil, it is that of the conversation."
  (concat "*gemini" (and kind " ") kind
          (and task (gemini--named-p task) (gemini--label task ": %s")) "*"))

(defun gemini--join-task (task)
  "Make the current buffer belong to TASK."
  (setq gemini--task task
        gemini--root (gemini--task-root task)))

(defun gemini--conversations (&optional root)
  "Return the conversation buffers of ROOT, or else of all projects."
  (cl-loop for project in gemini--projects
           when (or (not root) (equal root (gemini--project-root project)))
           nconc (delq nil (mapcar #'gemini--task-conversation (gemini--project-tasks project)))))

(defun gemini--conversation-roots ()
  "Return the roots of the projects that have a conversation."
  (seq-filter #'gemini--conversations (mapcar #'gemini--project-root gemini--projects)))

(defun gemini--root ()
  "Return the true name of the current project's folder."
  (or gemini--chosen-root gemini--root
      ;; A commit message is a file in .git/, and belongs to the project around that.
      (let* ((here (replace-regexp-in-string
                    "/\\.git/.*" "/" (file-name-as-directory (file-truename default-directory))))
             (home (file-truename (concat (file-remote-p here) "~/")))
             (project (project-current nil here))
             (found (if project (project-root project) (locate-dominating-file here ".git")))
             (root (and found (file-name-as-directory (file-truename found)))))
        (or (and (not (equal root home)) root)
            (seq-find (lambda (open) (string-prefix-p open here)) (gemini--conversation-roots))
            here))))

(defun gemini--own-buffers (root)
  "Return the buffers that this package has made for ROOT."
  (seq-filter (lambda (buffer) (equal root (buffer-local-value 'gemini--root buffer)))
              (buffer-list)))

(defun gemini--task-buffers (task)
  "Return the buffers that this package has made for TASK."
  (seq-filter (lambda (buffer) (eq task (buffer-local-value 'gemini--task buffer))) (buffer-list)))

(defun gemini--fill-buffer (buffer mode folder &rest texts)
  "Return BUFFER, or one of that name, with only TEXTS in it, in MODE and FOLDER."
  (with-current-buffer (get-buffer-create buffer)
    (let ((inhibit-read-only t))
      (erase-buffer)
      (apply #'insert texts))
    (setq default-directory folder)
    (funcall mode)
    (set-buffer-modified-p nil)
    (goto-char (point-min))
    (current-buffer)))

;;;; Directory-local options

(defun gemini--own-setting-p (setting)
  "Return non-nil if SETTING, a (VARIABLE . VALUE), is of an option of ours."
  (and (custom-variable-p (car setting)) (string-prefix-p "gemini-" (symbol-name (car setting)))))

(defun gemini--read-dir-locals (root)
  "Return an alist of our options in the .dir-locals.el of ROOT.
Emacs's rules decide which count, so it may ask about a risky one, but
not about a value that the user has allowed in a buffer of the project."
  (with-temp-buffer
    (setq default-directory root)
    ;; This only collects them, since other packages' variables are not ours to ask about.
    (let ((enable-local-variables (and enable-local-variables :safe))
          (enable-local-eval nil))
      (hack-dir-local-variables))
    (let ((ours (seq-filter #'gemini--own-setting-p dir-local-variables-alist))
          (allowed (seq-mapcat (lambda (buffer)
                                 (with-current-buffer buffer
                                   (and (string-prefix-p root (expand-file-name default-directory))
                                        file-local-variables-alist)))
                               (buffer-list))))
      (setq file-local-variables-alist (seq-intersection ours allowed))
      (hack-local-variables-filter (seq-difference ours allowed) root)
      file-local-variables-alist)))

(defun gemini--apply-dir-locals (root)
  "Give this buffer the options that are now in the .dir-locals.el of ROOT."
  (let ((settings (gemini--read-dir-locals root))
        (old (seq-filter #'gemini--own-setting-p file-local-variables-alist)))
    (dolist (setting old) (kill-local-variable (car setting)))
    (setq file-local-variables-alist
          (append settings (seq-difference file-local-variables-alist old)))
    (pcase-dolist (`(,option . ,value) settings)
      (set (make-local-variable option) value))))

(defun gemini--option (option root)
  "Return the value of OPTION for ROOT, whose conversation may have its own."
  (let ((conversation (car (gemini--conversations root))))
    (if (and conversation (local-variable-p option conversation))
        (buffer-local-value option conversation)
      (symbol-value option))))

;;;; File names

(defun gemini--shift-bytes (name from to)
  "Return NAME with each character FROM plus a byte made TO plus that byte.
A file name may hold bytes that are not UTF-8.  Emacs keeps one as
#x3fff00 plus the byte.  JSON cannot, so the program adds #x10fe00."
  (if (string-match-p "\\`[ -~]*\\'" name)
      name
    (apply #'string (mapcar (lambda (char)
                              (if (<= #x80 (- char from) #xff) (+ (- char from) to) char))
                            (string-to-multibyte name)))))

(defun gemini--file (path root)
  "Return Emacs's name for what the program in ROOT knows as PATH."
  (concat (file-remote-p root) (gemini--shift-bytes path #x10fe00 #x3fff00)))

(defun gemini--path (file)
  "Return the program's name for FILE."
  (gemini--shift-bytes (file-local-name file) #x3fff00 #x10fe00))

(defun gemini--checked-file (path root)
  "Return the true name of PATH, or signal an error if it is not in ROOT.
PATH comes from the model.  Its text is checked before any file
operation, since a name like /ssh:host: would make TRAMP connect."
  (when (string-match-p "\\`\\(~\\|/[^/]*:\\)\\|\0" path)
    (user-error "%s is not a plain file name" path))
  (let ((file (gemini--file (if (file-name-absolute-p path) path
                              (concat (file-local-name root) path))
                            root)))
    (setq file (file-truename file))
    (unless (string-prefix-p root (file-name-as-directory file))
      (user-error "%s is outside the project" path))
    file))

;;;; Choosing

(defun gemini--choice-table (choices)
  "Return a completion table of CHOICES, in their order, that any word matches."
  (cl-pushnew '(gemini (styles substring flex)) completion-category-defaults :test #'equal)
  (lambda (string predicate action)
    (if (eq action 'metadata)
        '(metadata (category . gemini) (display-sort-function . identity))
      (complete-with-action action choices string predicate))))

(defun gemini--choose (prompt choices &optional default)
  "Ask with PROMPT for one of CHOICES, by default DEFAULT."
  (let ((completion-ignore-case t))
    (completing-read (format-prompt prompt default) (gemini--choice-table choices) nil t nil nil
                     default)))

(defun gemini--choose-project ()
  "Return the project for a request.  Outside one, ask which."
  (let* ((root (gemini--root))
         (known (delete-dups
                 (append (gemini--conversation-roots)
                         (mapcar #'expand-file-name
                                 (seq-remove #'file-remote-p (project-known-project-roots)))))))
    (if (or (not known) (member root known) (project-current nil root))
        root
      (file-name-as-directory
       (file-truename (gemini--choose "Which project" `(,@known ,root) (car known)))))))

;;;; Timers

(defvar gemini--due-calls nil
  "The calls that wait for TRAMP, the earliest first.
There is a timer for each, but any timer makes the earliest, to keep the order.")

(defun gemini--later (seconds function &rest args)
  "Return a timer that will call FUNCTION with ARGS after SECONDS.
It waits while TRAMP does, since FUNCTION may look at a remote file, and
two commands on one connection would get each other's answers."
  (run-at-time seconds nil #'gemini--run-due (cons function args)))

(defun gemini--run-due (&optional call)
  "Add CALL to those that are due, and make the earliest, if TRAMP is idle."
  (when call (cl-callf nconc gemini--due-calls (list call)))
  (if (seq-some #'gemini--tramp-waits-p (process-list))
      (run-at-time 0.02 nil #'gemini--run-due)
    (apply (pop gemini--due-calls))))

(defun gemini--tramp-waits-p (process)
  "Return non-nil if PROCESS is a connection of TRAMP's, in mid-command."
  (and (string-prefix-p "*tramp/" (process-name process))
       (fboundp 'tramp-get-connection-property)
       (tramp-get-connection-property process "locked" nil)))

;;;; Global hooks

(defvar gemini--global-hooks nil
  "Each (HOOK . FUNCTION) that `gemini--add-hook' has added.")

(defun gemini--add-hook (hook function)
  "Add FUNCTION to the global HOOK, until `gemini-bridge-mode' is turned off.
Commands work without that mode, so each adds the hooks that it needs."
  (cl-pushnew (cons hook function) gemini--global-hooks :test #'equal)
  (add-hook hook function))

(defun gemini--remove-hook (hook function)
  "Remove FUNCTION from HOOK, also for when the mode is next turned on."
  (cl-callf2 remove (cons hook function) gemini--global-hooks)
  (remove-hook hook function))

(provide 'gemini-project)
;;; gemini-project.el ends here
